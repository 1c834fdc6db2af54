"""What this process is waiting for, so that a stall deep in a reader can be told to the user."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from workers.redaction import redact

log = logging.getLogger(__name__)

# A shorter wait is ordinary work.
NOTABLE_SECONDS = 5.0

_waits: dict[object, tuple[float, str]] = {}


@contextmanager
def waiting_for(reason: str) -> Iterator[None]:
    """Mark a call that another machine can hold up. `reason` completes "waiting for ..."."""
    key = object()
    _waits[key] = time.monotonic(), reason
    try:
        yield
    finally:
        del _waits[key]


@contextmanager
def reporting_waits(tell: Callable[[str | None], None]) -> Iterator[None]:
    """From another thread, tell the reason for the oldest long wait, and None once it is over."""
    done = threading.Event()

    def report() -> None:
        told = None
        while not done.wait(NOTABLE_SECONDS / 5):
            if (reason := _oldest()) != told:
                try:
                    tell(reason)
                    told = reason
                except Exception as error:
                    log.warning("could not report a wait: %s", error)

    reporter = threading.Thread(target=report, name="promise-waits", daemon=True)
    reporter.start()
    try:
        yield
    finally:
        done.set()
        reporter.join()


def _oldest() -> str | None:
    since, reason = min(_waits.copy().values(), default=(time.monotonic(), ""))
    return redact(reason) if time.monotonic() - since > NOTABLE_SECONDS else None
