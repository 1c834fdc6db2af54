"""What the processes that use the workers share: reaching them, reporting, and ending."""

import logging
from collections.abc import Callable
from typing import Any

from distributed import Client

from promise.contract.errors import PromiseError
from promise.training.observer import Interrupted, Observer
from service.failures import describe
from service.processes.fork_server import stop_requested
from service.processes.stall_reporter import StallReporter
from service.storage.tables import ScoringRow
from workers.cluster.scheduler import Cluster
from workers.redaction import redact

log = logging.getLogger(__name__)


class RowObserver(Observer):
    """Writes warnings and waits to a row of the database, through `update(**fields)`."""

    def __init__(self, update: Callable[..., None], row: ScoringRow):
        self._update = update
        self._warnings = list(row.warnings)
        self.stall_reporter = StallReporter(update, row.waiting_for)

    def warning(self, message: str) -> None:
        message = redact(message)
        if message not in self._warnings:
            log.warning("%s", message)
            self._warnings.append(message)
            self._update(warnings=self._warnings)

    def waiting(self, reason: str | None) -> None:
        self.stall_reporter.say(reason)

    def should_stop(self) -> bool:
        return stop_requested.is_set()


def connect(cluster: Cluster, observer: Observer, outside: bool) -> Client:
    scheduler = f"the scheduler at {cluster.address}"
    if outside:
        observer.waiting(scheduler)
    while not stop_requested.is_set():
        try:
            client = cluster.connect()
        except OSError as error:
            observer.waiting(f"{scheduler} ({str(error.__cause__ or '') or error})")
            stop_requested.wait(1)
        else:
            observer.waiting(None)
            return client
    raise Interrupted


def ending_after(error: Exception, client: Client | None) -> dict[str, Any]:
    """Work that was told to stop, or lost its scheduler, goes back to the queue."""
    if isinstance(error, Interrupted):
        return {"status": "queued"}
    disconnected = client is not None and client.status != "running"
    if disconnected or (isinstance(error, PromiseError) and error.code == "no_scheduler"):
        log.warning("lost the scheduler; going back to what was last saved")
        return {"status": "queued"}
    return {"status": "failed", "error": describe(error)}
