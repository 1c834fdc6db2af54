"""Keeps a row's `waiting_for` true while several things, in several threads, hold its work up."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from workers.redaction import redact
from workers.waits import reporting_waits

log = logging.getLogger(__name__)


class StallReporter:
    """Writes through `update(**fields)`, so it must not be called inside a transaction.

    `at_start` is what the row says already. It holds until the work first advances.
    """

    def __init__(self, update: Callable[..., None], at_start: str | None):
        self._update = update
        # The first of these that holds is shown.
        self._reasons = {"said": None, "noticed": None, "at start": at_start}
        self._shown = at_start
        self._showing = threading.Lock()
        self._note_advance: Callable[[], None] = lambda: None

    @contextmanager
    def noticing(self) -> Iterator[None]:
        with reporting_waits(partial(self._explain, "noticed")) as self._note_advance:
            yield
        self._explain("noticed", None)

    def say(self, reason: str | None) -> None:
        self._explain("said", reason)

    def advanced(self) -> None:
        """The work has got further than ever before."""
        self._note_advance()
        self._explain("at start", None)

    def _explain(self, source: str, reason: str | None) -> None:
        with self._showing:
            self._reasons[source] = reason and redact(reason)
            shown = next(filter(None, self._reasons.values()), None)
            if shown != self._shown:
                log.info("waiting: %s", shown or "over")
                self._update(waiting_for=shown, seconds_left=None)
                self._shown = shown
