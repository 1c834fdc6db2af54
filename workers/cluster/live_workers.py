"""Which workers are alive, watched from a thread so that no step waits for the scheduler."""

import threading
import time
from typing import Any

from distributed import Client

from promise.contract.errors import PromiseError

# Heartbeats come every half second in a small cluster, and every few seconds in a large one.
SILENCE_SECONDS = 10.0
# The scheduler is given up after this many questions in a row with no answer in time.
ANSWER_SECONDS = 5.0
_MOST_UNANSWERED = 4
_POLL_SECONDS = 0.5
# An idle worker uses a few percent of a core.
_BUSY_CPU_PERCENT = 20


class LiveWorkers:
    def __init__(self, client: Client):
        self._client = client
        # For each address, the scheduler's time of its last heartbeat, and the silence since.
        self._heard: dict[str, tuple[float, float]] = {}
        self._polled_at = time.monotonic()
        self._unanswered = 0
        self._alive: list[str] = []
        self.busy: set[str] = set()
        self._closed = threading.Event()
        self._poll()
        threading.Thread(target=self._watch, name="promise-roster", daemon=True).start()

    def alive(self) -> list[str]:
        if self._client.status == "closed" or self._unanswered >= _MOST_UNANSWERED:
            raise PromiseError(
                "The connection to the Dask scheduler was lost.", code="no_scheduler"
            )
        return self._alive

    def close(self) -> None:
        self._closed.set()

    def _watch(self) -> None:
        while not self._closed.wait(_POLL_SECONDS):
            self._poll()

    def _poll(self) -> None:
        client: Any = self._client  # its `scheduler` is None once it is closed
        try:
            identity = client.sync(
                client.scheduler.identity, n_workers=-1, callback_timeout=ANSWER_SECONDS
            )
        except Exception:  # Without news from the scheduler, the last list is the best guess.
            self._unanswered += 1
            return
        # A long gap between polls means that we or the scheduler were held up, not the workers.
        passed = min(time.monotonic() - self._polled_at, 2 * _POLL_SECONDS)
        self._polled_at, self._unanswered, heard = time.monotonic(), 0, {}
        for address, worker in identity["workers"].items():
            beat, silence = self._heard.get(address, (None, 0.0))
            heard[address] = worker["last_seen"], (silence + passed) * (beat == worker["last_seen"])
        self._heard = heard
        self.busy = {
            address
            for address, worker in identity["workers"].items()
            if not heard[address][1] and worker["metrics"].get("cpu", 0) > _BUSY_CPU_PERCENT
        }
        self._alive = sorted(a for a, (_, silence) in heard.items() if silence < SILENCE_SECONDS)
