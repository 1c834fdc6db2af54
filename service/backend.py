"""Everything behind the HTTP routes, started and stopped in order."""

import asyncio
import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from service.datasets.catalog import Catalog
from service.datasets.runner import ImportRunner
from service.jobs.queue import JobQueue
from service.jobs.reports import Reports
from service.jobs.runner import JobRunner
from service.predictions.model_cache import ModelCache
from service.processes.launcher import Launcher
from service.processes.offload import Offloader
from service.processes.supervisor import Supervisor
from service.processes.worker_pool import WorkerPool, pool_size
from service.scorings.queue import ScoringQueue
from service.scorings.runner import ScoringRunner
from service.settings import Settings
from service.storage.database import Database
from service.storage.home import Home
from workers.cluster.scheduler import Cluster, local_scheduler

log = logging.getLogger(__name__)

WORKER_START_SECONDS = 30


@dataclass(frozen=True)
class Backend:
    settings: Settings
    home: Home
    database: Database
    cluster: Cluster
    supervisor: Supervisor
    catalog: Catalog
    queue: JobQueue
    scorings: ScoringQueue
    models: ModelCache
    offloader: Offloader
    # For reports and exports, which may take minutes.
    slow_offloader: Offloader
    reports: Reports


@contextmanager
def open_backend(settings: Settings, launcher: Launcher) -> Iterator[Backend]:
    home = Home(settings)
    with ExitStack() as stack:
        database = Database(home.database, home.balance_reserve, lock_seconds=30)
        stack.callback(database.close)
        database.prepare()
        if settings.scheduler:
            cluster, size = _outside_cluster(settings.scheduler, settings), 0
        else:
            cluster, size = stack.enter_context(local_scheduler()), pool_size(settings)
        pool = stack.enter_context(closing(WorkerPool(launcher, cluster, size)))
        _start_workers(pool, cluster, size)
        log.info("Dask scheduler at %s, with %d local workers", cluster.address, size)
        imports = ImportRunner(settings, database, launcher)
        runners = [
            kind(settings, database, launcher, cluster) for kind in (ScoringRunner, JobRunner)
        ]
        supervisor = Supervisor([pool, imports, *runners])
        stack.enter_context(supervisor.running())
        catalog = Catalog(settings, home, database, supervisor)
        queue = JobQueue(settings, home, database, supervisor, catalog)
        scorings = ScoringQueue(settings, home, database, supervisor, queue)
        slow_offloader = Offloader(launcher)
        yield Backend(
            settings,
            home,
            database,
            cluster,
            supervisor,
            catalog,
            queue,
            scorings,
            ModelCache(settings.model_cache_bytes),
            Offloader(launcher),
            slow_offloader,
            Reports(queue, cluster, slow_offloader),
        )


@contextmanager
def lend_workers(address: str, settings: Settings, launcher: Launcher) -> Iterator[None]:
    size = pool_size(settings)
    pool = WorkerPool(launcher, _outside_cluster(address, settings), size)
    with Supervisor([pool]).running():
        log.info("starting %d workers for the scheduler at %s", size, address)
        yield


def _outside_cluster(address: str, settings: Settings) -> Cluster:
    return Cluster(address, settings.tls_ca_file, settings.tls_cert, settings.tls_key)


def _start_workers(pool: WorkerPool, cluster: Cluster, count: int) -> None:
    """Wait for them to join, so that a server which answers is ready to train."""
    pool.tend()
    deadline = time.monotonic() + WORKER_START_SECONDS
    while count and len(asyncio.run(cluster.workers())) < count and time.monotonic() < deadline:
        time.sleep(0.05)
        pool.tend()
