"""Kills children that are frozen, so that whoever looks after them starts others."""

import logging
import socket
import threading
from contextlib import suppress

import psutil

log = logging.getLogger(__name__)

HUNG_SECONDS = 20.0
# Looks are counted, not seconds, so time for which we were suspended too is held against nobody.
LOOKS = 10


class Vitals:
    """A process lives if it sends a pulse, or uses the processor: C code can hold up a pulse."""

    def __init__(self, process: psutil.Process, pulse: socket.socket | None = None):
        self.process = process
        self._pulse = pulse
        self._cpu_seconds = 0.0
        self._still_looks = 0

    def look_frozen(self) -> bool:
        """Take one more look. Raises `NoSuchProcess` once the process has ended."""
        beat = False
        with suppress(BlockingIOError):
            if self._pulse and not (beat := bool(self._pulse.recv(4096, socket.MSG_DONTWAIT))):
                raise psutil.NoSuchProcess(self.process.pid)
        before, self._cpu_seconds = self._cpu_seconds, sum(self.process.cpu_times()[:2])
        self._still_looks = 0 if beat or self._cpu_seconds > before else self._still_looks + 1
        return self._still_looks >= LOOKS

    def close(self) -> None:
        if self._pulse:
            self._pulse.close()


class Watchdog:
    """Has its own thread, as a frozen child may hold the lock that the supervisor waits for."""

    def __init__(self, hung_seconds: float):
        self._hung_seconds = hung_seconds
        self._watched: dict[Vitals, str] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="watchdog", daemon=True)
        self._thread.start()

    def watch(self, role: str, vitals: Vitals) -> None:
        self._watched[vitals] = role

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        for vitals in self._watched.copy():
            vitals.close()

    def _run(self) -> None:
        while not self._closing.wait(self._hung_seconds / LOOKS):
            for vitals, role in self._watched.copy().items():
                try:
                    if vitals.look_frozen():
                        message = "%s process %d has been frozen for %g s; killing it"
                        log.warning(message, role, vitals.process.pid, self._hung_seconds)
                        vitals.process.kill()
                except (psutil.Error, OSError):
                    del self._watched[vitals]
                    vitals.close()
