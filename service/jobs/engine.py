"""The process that runs one job."""

import logging
from typing import Any

from distributed import Client

from promise.contract.errors import PromiseError
from promise.contract.jobs import JobSpec
from promise.training.observer import Interrupted, Observer
from service.failures import describe
from service.jobs.recorder import Recorder
from service.logs import configure_logging
from service.processes.fork_server import stop_requested
from service.processes.worker_pool import pool_size
from service.settings import Settings
from service.storage.database import Database
from service.storage.home import Home
from service.storage.tables import JobRow
from workers.cluster.run import MIN_REMOTE_WORK, run_training, warm_up
from workers.cluster.scheduler import Cluster, prepare_dask
from workers.store.reader import Store

log = logging.getLogger(__name__)


def preload() -> None:
    """What the fork server does once, for every engine and worker to inherit."""
    configure_logging()
    prepare_dask()
    warm_up()


def run_job(settings: Settings, cluster: Cluster, job: JobRow) -> dict[str, Any]:
    """The fields that the job ends with, or its return to the queue."""
    configure_logging(f"job={job.id}")
    home = Home(settings)
    client = None
    try:
        store = Store.open(home.store(job.dataset_id))
        recorder = Recorder(Database(home.database), job, store.summary)
        client = _connect(cluster, recorder, outside=bool(settings.scheduler))
        checkpoints = home.job_folder(job.id) / "checkpoints"
        checkpoints.mkdir(parents=True, exist_ok=True)
        threshold = settings.min_remote_work
        outcome = run_training(
            JobSpec.model_validate({**(job.resolved or job.spec), **job.amendments}),
            store,
            client=client,
            observer=recorder,
            checkpoint_dir=checkpoints,
            checkpoint_seconds=settings.checkpoint_seconds,
            elapsed=job.result.seconds if job.result else 0,
            memory_bytes=settings.job_memory_bytes,
            min_remote_work=MIN_REMOTE_WORK if threshold is None else threshold,
            expected_workers=0 if settings.scheduler else pool_size(settings),
        )
        outcome.model.save(home.model(job.id))
        for warning in outcome.warnings:
            recorder.warning(warning)
    except Interrupted:
        return {"status": "queued"}
    except Exception as error:
        disconnected = client is not None and client.status != "running"
        if disconnected or (isinstance(error, PromiseError) and error.code == "no_scheduler"):
            log.warning("lost the scheduler; going back to the last checkpoint")
            return {"status": "queued"}
        return {"status": "failed", "error": describe(error)}
    return {"status": "succeeded", "progress": 1.0, "stop_reason": outcome.stop_reason}


def _connect(cluster: Cluster, observer: Observer, outside: bool) -> Client:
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
