"""Takes work from a queue in the database, and gives each piece a process."""

import logging
from abc import abstractmethod
from typing import Any, Generic, TypeVar

from promise.contract.records import ErrorDetail
from service.processes.launcher import Child, Launcher
from service.processes.supervisor import MAX_CRASHES, Keeper
from service.settings import Settings
from service.storage.database import Database, Table
from service.storage.tables import JobRow, ScoringRow, now
from workers.cluster.scheduler import Cluster

log = logging.getLogger(__name__)

Row = TypeVar("Row", JobRow, ScoringRow)

# How long a process gets to save its work before it is killed.
CANCEL_GRACE_SECONDS = 3
SHUTDOWN_GRACE_SECONDS = 7  # Docker kills the whole container after ten
RESTARTING = "a new process to catch up"


class QueueRunner(Keeper, Generic[Row]):
    """`target(settings, cluster, row)` returns the fields that the row ends with.

    With the status "queued" it is started again. `kind` names rows in the log, and `role` the
    process in `top`.
    """

    kind: str
    role: str
    target: str
    crashed: ErrorDetail

    def __init__(
        self, settings: Settings, database: Database, launcher: Launcher, cluster: Cluster
    ):
        super().__init__()
        self._settings = settings
        self._database = database
        self._launcher = launcher
        self._cluster = cluster

    @property
    @abstractmethod
    def table(self) -> Table[Row]: ...

    @property
    @abstractmethod
    def most_running(self) -> int: ...

    def next_to_start(self) -> Row | None:
        return min(self.table.all(status="queued"), key=lambda row: row.queued_at, default=None)

    def stopped(self, row: Row, ending: dict[str, Any]) -> None:
        """Change a row whose process has just ended, before it is settled."""

    def ended(self, row: Row) -> Row:
        """What to store of a row that has just ended."""
        return row

    def after_end(self, row: Row) -> None:
        """Called once a row's end has been committed."""

    def record_end(self, key: str, child: Child) -> None:
        self._record(key, child.result)

    def adjust(self) -> None:
        running = {row.id: row for row in self.table.all(status="running")}
        for key in self.children.keys() - running.keys():  # it was deleted
            self.children.pop(key).kill()
        for row in running.values():
            if row.id not in self.children:  # it died with an earlier server
                self._record(row.id, None)
            elif row.cancel_requested:
                self.children[row.id].stop(CANCEL_GRACE_SECONDS)
        while len(self.children) < self.most_running and (new := self._claim()):
            child = self._launcher.start(self.role, self.target, self._settings, self._cluster, new)
            self.children[new.id] = child
            log.info("%s=%s running in process %d", self.kind, new.id, child.pid)

    def close(self) -> None:
        for child in self.children.values():
            child.stop(SHUTDOWN_GRACE_SECONDS)
        for key, child in self.children.items():
            while not child.ended(timeout=0.1):
                pass
            self.record_end(key, child)

    def _claim(self) -> Row | None:
        with self._database.transaction():
            if (row := self.next_to_start()) is None:
                return None
            row.status, row.started_at = "running", row.started_at or now()
            row.waiting_for = RESTARTING if row.advanced_at else None
            row.advanced_at = row.advanced_at or now()
            row.begin_attempt(row.reached)
            return self.table.save(row)

    def _record(self, key: str, ending: dict[str, Any] | None) -> None:
        with self._database.transaction():
            row = self.table.find(id=key, status="running")
            if row is None:
                return
            if ending:
                row.attempts = 0
            ending = ending or self._after_crash(row)
            self.stopped(row, ending)
            row = self._settle(row, ending)
        if not row.active:
            self.after_end(row)

    def _after_crash(self, row: Row) -> dict[str, Any]:
        log.warning("%s=%s its engine was killed", self.kind, row.id)
        if row.deaths_at(row.reached) < MAX_CRASHES:
            return {"status": "queued"}
        return {"status": "failed", "error": self.crashed}

    def _settle(self, row: Row, ending: dict[str, Any]) -> Row:
        if ending["status"] != "queued":
            row = row.end(**ending)
        elif row.cancel_requested:
            row = row.end("cancelled")
        else:
            row.status, row.seconds_left, row.waiting_for = "queued", None, None
        if not row.active:
            row = self.ended(row)
            row.attempts = 0
        self.table.save(row)
        cause = f": {row.error.message}" if row.error else ""
        log.info("%s=%s %s%s", self.kind, row.id, row.status, cause)
        return row
