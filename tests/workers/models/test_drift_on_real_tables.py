"""Half of each public table against the other half, as it is and with three columns spoiled."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from promise.contract.datasets import DatasetSpec
from promise.contract.jobs import TrainingSpec
from promise.fitting.backend import ComputeBackend
from promise.fitting.setup import Setup
from promise.model.drift.monitor import DriftMonitor
from promise.model.drift.profile import Profile
from promise.training.observer import Observer
from service.cli.local_import import imported
from tests.real_data import real_file
from workers.importing.predict_file import read_blocks
from workers.sources.files import find_files

pytestmark = pytest.mark.slow

CATEGORICAL = {
    "clothing-reviews": ["Clothing ID"],
    "lecture-ratings": ["student", "lecturer", "dept"],
    "online-retail": ["CustomerID"],
}
TABLES = [
    *("adult", "housing", "casp", "pol", "kin8nm", "letter", "covtype", "nyc-flights"),
    *("us-flights", "motor-claims", "bike-hours", "beijing-air", "readmission", *CATEGORICAL),
]


def watcher(path, **options):
    """The schema of a model trained on this file, and what finds another file's drift from it."""
    spec = DatasetSpec(name="half", source=str(path), test_rows=0, **options)
    with imported(spec) as store:
        setup = Setup.begin(TrainingSpec(), ComputeBackend(store, store.schema), Observer())
        schema, profile = setup.schema, Profile.of(setup.backend.source, setup.backend.schema)

    def drift(other):
        monitor, files = DriftMonitor(schema, profile, None), find_files(str(other), None)
        for _ in read_blocks(files, schema, scratch=path.parent, warn=id, watch=monitor.add):
            pass
        return monitor.drift()

    return schema, drift


def halves(rows):
    return np.array_split(np.random.default_rng(0).permutation(rows), 2)


def named(drift):
    return {column.name for column in drift.columns if column.changes}


def read_table(name):
    if name in TABLES:
        return pq.read_table(real_file(f"tables/{name}.parquet"))
    options = pa.csv.ReadOptions(autogenerate_column_names=name != "elevators.csv")
    table = pa.csv.read_csv(real_file(name), options)
    label = "Goal" if name == "elevators.csv" else "f0"
    return table.rename_columns({label: "label"})


@pytest.mark.parametrize("name", [*TABLES, "higgs-50k.csv.gz", "susy-1k.csv", "elevators.csv"])
def test_only_spoiled_columns_are_named(name, tmp_path):
    table, file = read_table(name), tmp_path / "half.parquet"
    first, second = (table.take(half) for half in halves(len(table)))
    pq.write_table(first, file)
    schema, drift = watcher(file, label="label", categorical=CATEGORICAL.get(name, []))
    pq.write_table(second, file)
    assert named(drift(file)) == set()

    rng, spoiled = np.random.default_rng(0), {}
    inputs = [n for n in range(schema.inputs) if len(second[schema.name(n)].unique()) > 1]
    inputs = rng.permutation(inputs).tolist()
    for column in [n for n in inputs if n not in (*schema.categories, *schema.times)][:1]:
        spoiled[schema.name(column)] = pc.multiply(second[schema.name(column)], 2.54)
    for column in [n for n in inputs if n in schema.categories][:1]:
        cells = second[schema.name(column)].cast(pa.string())
        levels = [level for level in cells.drop_null().to_pylist()[:50_000] if level not in "?"]
        commonest = max(zip(*reversed(np.unique(levels, return_counts=True)), strict=True))[1]
        spoiled[schema.name(column)] = pc.if_else(pc.equal(cells, commonest), "renamed", cells)
    emptied = next(schema.name(n) for n in inputs if schema.name(n) not in spoiled)
    spoiled[emptied] = pa.nulls(len(second), pa.string())
    pq.write_table(pa.table({n: spoiled.get(n, second[n]) for n in second.column_names}), file)
    found = drift(file)
    assert named(found) == set(found.drifted) == set(spoiled)


@pytest.mark.parametrize("name", ["a1a", "a9a", "a9a.t", "w1a", "w8a", "mushrooms", "news20.bz2"])
def test_only_spoiled_sparse_columns_are_named(name, tmp_path):
    (x, y), file = load_svmlight_file(real_file(name)), tmp_path / "half.svm"
    first, second = halves(len(y))

    def written(x, half):
        dump_svmlight_file(x[half], y[half], str(file), zero_based=False)
        return file

    schema, drift = watcher(written(x, first))
    assert drift(written(x, second)).drifted == []
    scaled, emptied = np.argsort(-x.getnnz(axis=0))[[3, 7]]
    x.data *= np.select([x.indices == scaled, x.indices == emptied], [2.54, 0], 1)
    assert set(drift(written(x, second)).drifted) == {schema.name(scaled), schema.name(emptied)}
