"""Gives each waiting import a process. One that is interrupted starts again."""

import logging
import shutil
from collections import Counter
from typing import Any

from promise.contract.records import ErrorDetail
from service.processes.launcher import Child, Launcher
from service.processes.supervisor import MAX_CRASHES, Keeper
from service.settings import Settings
from service.storage.database import Database
from service.storage.home import Home
from service.storage.tables import DatasetRow
from workers.store.reader import delete_store

log = logging.getLogger(__name__)

CRASHED = ErrorDetail(
    code="crashed",
    message=f"The import's process died {MAX_CRASHES} times. The usual cause is too little memory.",
)


class ImportRunner(Keeper):
    def __init__(self, settings: Settings, database: Database, launcher: Launcher):
        super().__init__()
        self._settings = settings
        self._home = Home(settings)
        self._database = database
        self._launcher = launcher
        self._crashes: Counter[str] = Counter()
        self._sweep()

    def record_end(self, key: str, child: Child) -> None:
        shutil.rmtree(self._home.scratch / key, ignore_errors=True)
        ending = child.result
        if ending is None:
            self._crashes[key] += 1
            if self._crashes[key] < MAX_CRASHES:
                return
            ending = {"status": "failed", "error": CRASHED}
        with self._database.transaction():
            if dataset := self._database.datasets.find(id=key, status="importing"):
                self._settle(dataset, ending)
        (self._home.uploads / key).unlink(missing_ok=True)
        del self._crashes[key]
        if child.result is None:
            delete_store(self._home.store(key))

    def adjust(self) -> None:
        wanted = {row.id: row for row in self._database.datasets.all(status="importing")}
        for key in self.children.keys() - wanted.keys():
            self.children.pop(key).kill()
        for key, dataset in wanted.items():
            if key not in self.children and len(self.children) < self._settings.max_running_imports:
                self.children[key] = child = self._launcher.start(
                    "import", "service.datasets.import_process:run_import", self._settings, dataset
                )
                log.info("dataset=%s importing in process %d", dataset.name, child.pid)

    def _settle(self, dataset: DatasetRow, ending: dict[str, Any]) -> None:
        dataset = dataset.model_copy(update={**ending, "seconds_left": None, "request": None})
        self._database.datasets.save(dataset)
        if dataset.error is None:
            log.info("dataset=%s ready", dataset.name)
            return
        log.info("dataset=%s failed: %s", dataset.name, dataset.error.message)
        error = ErrorDetail(
            code="dataset_failed",
            message=f"The import of {dataset.name!r} failed: {dataset.error.message}",
            field="dataset",
        )
        for job in self._database.jobs.all(dataset_id=dataset.id, status="queued"):
            self._database.jobs.save(job.end("failed", error=error))
            log.info("job=%s failed: %s", job.id, error.message)

    def _sweep(self) -> None:
        """Remove the working files of an earlier server, except the uploads still to be read."""
        shutil.rmtree(self._home.scratch, ignore_errors=True)
        for upload in self._home.uploads.iterdir():
            if not self._database.datasets.find(id=upload.name, status="importing"):
                upload.unlink()
