"""Gives each waiting import a process. One that is interrupted starts again."""

import logging
import shutil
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

QUEUED = "another import to finish"
IDLE = {"seconds_left": None, "waiting_for": None}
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
        self._sweep()

    def record_end(self, key: str, child: Child) -> None:
        shutil.rmtree(self._home.scratch / key, ignore_errors=True)
        if child.result:
            self._end(key, child.result)

    def adjust(self) -> None:
        self._database.erase_dropped_secrets()
        wanted = {row.id: row for row in self._database.datasets.all(status="importing")}
        for key in self.children.keys() - wanted.keys():
            self.children.pop(key).kill()
        for key, dataset in wanted.items():
            if key in self.children:
                continue
            if dataset.deaths_at() >= MAX_CRASHES:
                self._end(key, {"status": "failed", "error": CRASHED})
                delete_store(self._home.store(key))
            elif len(self.children) < self._settings.max_running_imports:
                self._start(dataset)
            elif dataset.waiting_for != QUEUED:
                self._database.datasets.update(key, waiting_for=QUEUED, seconds_left=None)

    def close(self) -> None:
        super().close()
        for key, child in self.children.items():
            self._database.datasets.update(key, attempts=0)
            self.record_end(key, child)

    def _start(self, dataset: DatasetRow) -> None:
        dataset.begin_attempt()
        self._database.datasets.update(dataset.id, attempts=dataset.attempts, **IDLE)
        self.children[dataset.id] = child = self._launcher.start(
            "import", "service.datasets.import_process:run_import", self._settings, dataset
        )
        log.info("dataset=%s importing in process %d", dataset.name, child.pid)

    def _end(self, key: str, ending: dict[str, Any]) -> None:
        with self._database.transaction():
            if dataset := self._database.datasets.find(id=key, status="importing"):
                self._settle(dataset, ending)
        self._database.secrets_dropped()
        (self._home.uploads / key).unlink(missing_ok=True)

    def _settle(self, dataset: DatasetRow, ending: dict[str, Any]) -> None:
        dataset = dataset.model_copy(update={**ending, **IDLE, "request": None})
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
