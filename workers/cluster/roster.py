"""Which workers are alive, watched from a thread so that no step waits for the scheduler."""

import threading
import time

from distributed import Client

from promise.contract.errors import PromiseError

# Heartbeats come every half second in a small cluster, and every few seconds in a large one.
SILENCE_SECONDS = 10.0
_POLL_SECONDS = 0.5


class Roster:
    def __init__(self, client: Client):
        self._client = client
        # For each address, the scheduler's time of its last heartbeat and ours of seeing that.
        self._heard: dict[str, tuple[float, float]] = {}
        self._alive: list[str] = []
        self._closed = threading.Event()
        self._poll()
        threading.Thread(target=self._watch, name="promise-roster", daemon=True).start()

    def alive(self) -> list[str]:
        if self._client.status == "closed":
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
        try:
            workers = self._client.scheduler_info(n_workers=-1)["workers"]
        except Exception:  # Without news from the scheduler, the last list is the best guess.
            return
        now, heard = time.monotonic(), {}
        for address, worker in workers.items():
            beat, noticed = self._heard.get(address, (None, now))
            heard[address] = worker["last_seen"], noticed if beat == worker["last_seen"] else now
        self._heard = heard
        self._alive = sorted(
            a for a, (_, noticed) in heard.items() if now - noticed < SILENCE_SECONDS
        )
