from types import SimpleNamespace

import pytest

from promise import load_model
from promise.contract.datasets import DatasetSpec
from promise.contract.jobs import TrainingSpec
from tests.policies import LABELS, policies
from tests.promise.problems import train
from workers.importing.importer import import_dataset

TEST_ROWS = 400


@pytest.fixture(scope="package")
def trained(tmp_path_factory):
    """Trains on a table, by default `policies`, whose last rows are the test rows."""

    def trained(label, table=None, options=None, **spec):
        folder, options = tmp_path_factory.mktemp("model"), options or {}
        if table is None:
            table = policies()
        unused = {*LABELS, "years", "weight"} - {label, *options.values()}
        table = table.drop(columns=unused, errors="ignore")
        table.to_csv(folder / "rows.csv", index=False)
        options = {"source": str(folder / "rows.csv"), "test_rows": TEST_ROWS, **options}
        dataset = DatasetSpec(name="rows", label=label, **options)
        store = import_dataset(dataset, folder / "store", scratch=folder)
        outcome = train(TrainingSpec(**spec), store, schema=store.schema)
        outcome.model.save(file := folder / "model.npz")
        counted = table[table.weight > 0] if options.get("weight") else table
        return SimpleNamespace(
            model=load_model(file),
            file=file,
            store=store,
            result=outcome.result,
            test=counted[-TEST_ROWS:],
        )

    return trained
