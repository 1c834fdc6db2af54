"""What this process is waiting for, so that a stall deep in a reader can be told to the user."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from workers.redaction import redact

log = logging.getLogger(__name__)

# A shorter wait is ordinary work, unless such waits keep the work still for `QUIET_SECONDS`.
NOTABLE_SECONDS = 5.0
QUIET_SECONDS = 20.0
_BUSY_CORES = 0.1


class _Wait(NamedTuple):
    since: float
    reason: str
    routine: bool
    is_work: Callable[[], bool]


_waits: dict[object, _Wait] = {}


@contextmanager
def waiting_for(
    reason: str, *, routine: bool = False, is_work: Callable[[], bool] = lambda: False
) -> Iterator[None]:
    """Mark a call that another machine can hold up. `reason` completes "waiting for ...".

    A `routine` wait is told only once the work has been still for long, and never while
    `is_work()` says that the other machine is computing the answer.
    """
    key = object()
    _waits[key] = _Wait(time.monotonic(), reason, routine, is_work)
    try:
        yield
    finally:
        del _waits[key]


@contextmanager
def reporting_waits(tell: Callable[[str | None], None]) -> Iterator[Callable[[], None]]:
    """From another thread, tell what holds the work up, and None once nothing does.

    Gives a function to call whenever the user can see that the work has advanced.
    """
    done, advanced = threading.Event(), threading.Event()

    def report() -> None:
        told, spell = None, _StillSpell()
        while not done.wait(NOTABLE_SECONDS / 5):
            if advanced.is_set():
                advanced.clear()
                spell = _StillSpell()
            if (reason := spell.look()) != told:
                try:
                    tell(reason and redact(reason))
                    told = reason
                except Exception as error:
                    log.warning("could not report a wait: %s", error)

    reporter = threading.Thread(target=report, name="promise-waits", daemon=True)
    reporter.start()
    try:
        yield advanced.set
    finally:
        done.set()
        reporter.join()


class _StillSpell:
    """Where the time has gone since the work last advanced."""

    def __init__(self) -> None:
        self._began = self._looked = time.monotonic()
        self._cpu_seconds = time.process_time()
        self._seen: Counter[str | None] = Counter()

    def look(self) -> str | None:
        now, cpu_seconds = time.monotonic(), time.process_time()
        busy = cpu_seconds - self._cpu_seconds > _BUSY_CORES * (now - self._looked)
        self._looked, self._cpu_seconds = now, cpu_seconds
        waits = sorted(_waits.copy().values(), key=lambda wait: wait.since)
        if any(wait.is_work() for wait in waits):
            self._began = now
            self._seen.clear()
        elif waits or busy:  # A long computation is no wait, and has no reason to tell.
            self._seen[waits[0].reason if waits else None] += 1
        for wait in waits:
            if not wait.routine and now - wait.since > NOTABLE_SECONDS:
                return wait.reason
        if now - self._began > QUIET_SECONDS:
            return max(self._seen, key=self._seen.__getitem__, default=None)
        return None
