"""The process that imports one dataset."""

import signal
import time
from typing import Any

from promise.contract.datasets import DatasetSpec
from service.failures import describe
from service.logs import configure_logging
from service.settings import Settings
from service.storage.database import Database
from service.storage.home import Home
from service.storage.tables import DatasetRow
from workers.importing.importer import import_dataset
from workers.redaction import redact
from workers.store.reader import delete_store
from workers.waits import reporting_waits

REPORT_SECONDS = 0.25


def run_import(settings: Settings, dataset: DatasetRow) -> dict[str, Any]:
    """The fields that the dataset ends with."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # it has nothing to save
    configure_logging(f"dataset={dataset.name}")
    home = Home(settings)
    database = Database(home.database)
    started = time.monotonic()
    next_report, reported = started, 0.0

    def report(share: float) -> None:
        nonlocal next_report, reported
        if share > reported and (moment := time.monotonic()) >= next_report:
            next_report, reported = moment + REPORT_SECONDS, share
            advanced()
            left = (moment - started) * (1 - share) / share
            database.datasets.update(dataset.id, progress=share, seconds_left=left)

    def waiting(reason: str | None) -> None:
        database.datasets.update(dataset.id, waiting_for=reason, seconds_left=None)

    try:
        with reporting_waits(waiting) as advanced:
            delete_store(home.store(dataset.id))  # what an interrupted attempt left
            scratch = home.scratch / dataset.id
            scratch.mkdir(parents=True, exist_ok=True)
            store = import_dataset(
                DatasetSpec.model_validate(dataset.request),
                home.store(dataset.id),
                scratch=scratch,
                roots=settings.data_root,
                progress=report,
                upload=home.uploads / dataset.id if dataset.uploaded else None,
            )
    except Exception as error:
        return {"status": "failed", "error": describe(error)}
    return {
        "status": "ready",
        "progress": 1.0,
        "train_rows": store.summary.rows,
        "test_rows": sum(store.chunk_sizes("test")),
        "source_columns": store.schema.without_appended.inputs
        + len(store.other_columns or store.schema.skipped),
        "columns": store.columns,
        "classes": store.schema.classes,
        "sparse": store.summary.sparse,
        "split": store.split,
        "simulated": store.simulated,
        "warnings": [redact(warning) for warning in store.warnings],
    }
