"""What the processes that use the workers share: reaching them, reporting, and ending."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from distributed import Client

from promise.contract.errors import PromiseError
from promise.training.observer import Interrupted, Observer
from service.failures import describe
from service.processes.fork_server import stop_requested
from service.storage.tables import JobRow, ScoringRow, now
from workers.cluster.scheduler import Cluster
from workers.redaction import redact
from workers.waits import reporting_waits

log = logging.getLogger(__name__)


class RowObserver(Observer):
    """Writes progress, warnings and waits to a row of the database, through `update(**fields)`."""

    def __init__(self, update: Callable[..., None], row: JobRow | ScoringRow):
        self._update = update
        self._warnings = list(row.warnings)
        # The first of these that holds is shown.
        self._reasons = {"said": None, "noticed": None, "restart": row.waiting_for}
        self._shown = row.waiting_for
        self._showing = threading.Lock()
        self._note_advance: Callable[[], None] = lambda: None

    @contextmanager
    def noticing_waits(self) -> Iterator[None]:
        with reporting_waits(partial(self._explain, "noticed")) as self._note_advance:
            yield

    def advanced(self, **fields: Any) -> None:
        """The work has got further than ever before. Not to be called inside a transaction."""
        self._note_advance()
        self._explain("restart", None)
        self._update(advanced_at=now(), **fields)

    def warning(self, message: str) -> None:
        message = redact(message)
        if message not in self._warnings:
            log.warning("%s", message)
            self._warnings.append(message)
            self._update(warnings=self._warnings)

    def waiting(self, reason: str | None) -> None:
        self._explain("said", reason)

    def should_stop(self) -> bool:
        return stop_requested.is_set()

    def _explain(self, source: str, reason: str | None) -> None:
        with self._showing:
            self._reasons[source] = reason and redact(reason)
            shown = next(filter(None, self._reasons.values()), None)
            if shown != self._shown:
                log.info("waiting: %s", shown or "over")
                self._update(waiting_for=shown, seconds_left=None)
                self._shown = shown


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
