"""The thread that keeps the right child processes running."""

import logging
import queue
import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait

from service.processes.launcher import Child

log = logging.getLogger(__name__)

# Work is given up after this many deaths of its process with no progress between them.
MAX_CRASHES = 10
IDLE_SECONDS = 10


class Keeper(ABC):
    """Looks after one kind of child. Only the supervisor's thread calls it."""

    # How soon it must be tended again, even if nothing happens.
    idle_seconds: float = IDLE_SECONDS

    def __init__(self) -> None:
        self.children: dict[str, Child] = {}

    def tend(self) -> None:
        for key, child in list(self.children.items()):
            if child.ended():
                self.record_end(key, child)
                del self.children[key]
        self.adjust()

    @abstractmethod
    def record_end(self, key: str, child: Child) -> None:
        """If this raises, as on a full disk, it is called again later."""

    @abstractmethod
    def adjust(self) -> None:
        """Start the children that are missing, and stop those no longer wanted."""

    def close(self) -> None:
        for child in self.children.values():
            child.kill()


class Supervisor:
    """Sleeps until a child ends or `wake` says that the database changed."""

    def __init__(self, keepers: Sequence[Keeper]):
        self._keepers = keepers
        self._alarm, self._bell = socket.socketpair()
        self._bell.setblocking(False)
        self._waiters: queue.SimpleQueue[threading.Event] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="supervisor", daemon=True)

    @contextmanager
    def running(self) -> Iterator[None]:
        self._thread.start()
        with self._alarm, self._bell:
            try:
                yield
            finally:
                self._closing.set()
                self.wake()
                self._thread.join()

    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def wake(self) -> None:
        with suppress(OSError):  # a full buffer has woken it already
            self._bell.send(b".")

    def catch_up(self) -> None:
        """Return once everything written so far has been acted on."""
        done = threading.Event()
        self._waiters.put(done)
        self.wake()
        done.wait(timeout=30)

    def _run(self) -> None:
        while not self._closing.is_set():
            waiters = [self._waiters.get() for _ in range(self._waiters.qsize())]
            tended = [self._tend(keeper) for keeper in self._keepers]
            for waiter in waiters:
                waiter.set()
            if all(tended):
                self._sleep()
            else:
                self._closing.wait(1)
        for keeper in reversed(self._keepers):
            try:
                keeper.close()
            except Exception:
                log.exception("%s could not record how its work ended", type(keeper).__name__)

    def _tend(self, keeper: Keeper) -> bool:
        try:
            keeper.tend()
        except Exception:
            log.exception("%s failed and will try again", type(keeper).__name__)
            return False
        return True

    def _sleep(self) -> None:
        children = [child for keeper in self._keepers for child in keeper.children.values()]
        if any(child.connection.closed for child in children):
            return
        stopping = any(child.deadline is not None for child in children)
        connections = [child.connection for child in children]
        timeout = 0.1 if stopping else min(keeper.idle_seconds for keeper in self._keepers)
        if self._alarm in wait([self._alarm, *connections], timeout):
            self._alarm.recv(4096)
