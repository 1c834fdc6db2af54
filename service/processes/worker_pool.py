"""This machine's Dask workers."""

import logging
import os
import signal
import socket
import time

from promise.cgroups import usable_cores
from service.logs import configure_logging
from service.processes.launcher import Child, Launcher
from service.processes.supervisor import Keeper
from service.settings import Settings
from workers.cluster.scheduler import Cluster

log = logging.getLogger(__name__)

# A call that sits idle may only be waiting for a slow store, so it gets longer than a process.
_STUCK_TO_HUNG = 6


class WorkerPool(Keeper):
    def __init__(self, launcher: Launcher, cluster: Cluster, size: int):
        super().__init__()
        self._launcher = launcher
        self._cluster = cluster
        self._size = size

    def record_end(self, key: str, child: Child) -> None:
        log.warning("worker process %d ended; starting another", child.pid)

    def adjust(self) -> None:
        stuck_seconds = _STUCK_TO_HUNG * self._launcher.hung_seconds
        for slot in map(str, range(self._size)):
            if slot not in self.children:
                self.children[slot] = self._launcher.start(
                    "worker", "service.processes.worker_pool:work", self._cluster, stuck_seconds
                )


def pool_size(settings: Settings) -> int:
    return usable_cores() if settings.workers is None else settings.workers


def work(cluster: Cluster, stuck_seconds: float) -> None:
    """The body of a worker process."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # it has nothing to save
    name = f"{socket.gethostname()}-{os.getpid()}"
    configure_logging(f"worker={name}")
    try:
        cluster.work(name, stuck_seconds)
    except Exception as error:
        log.error("cannot work for %s: %s", cluster.address, error.__cause__ or error)
        time.sleep(2)  # our replacement will probably fail in the same way
