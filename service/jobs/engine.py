"""The process that runs one job."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from promise.contract.jobs import JobSpec
from promise.contract.records import Pilot, Point
from promise.model.fitted import Model
from service.jobs.lost_work import LostWork
from service.jobs.model_files import save_model
from service.jobs.recorder import JobRecorder
from service.logs import configure_logging
from service.processes.engine import connect, ending_after
from service.processes.fork_server import stop_requested
from service.processes.stall_reporter import StallReporter
from service.processes.worker_pool import pool_size
from service.settings import Settings
from service.storage.database import Database
from service.storage.home import Home
from service.storage.tables import JobRow, now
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
    client, checkpoints = None, home.job_folder(job.id) / "checkpoints"
    lost = LostWork(checkpoints)
    try:
        recorder = _DatabaseRecorder(Database(home.database), job, home, lost)
        with recorder.stall_reporter.noticing():
            store = Store.open(home.store(job.dataset_id))
            client = connect(cluster, recorder, outside=bool(settings.scheduler))
            checkpoints.mkdir(parents=True, exist_ok=True)
            threshold = settings.min_remote_work
            with recorder.timing():
                outcome = run_training(
                    JobSpec.model_validate({**(job.resolved or job.spec), **job.amendments}),
                    store,
                    client=client,
                    observer=recorder,
                    checkpoint_dir=checkpoints,
                    checkpoint_seconds=settings.checkpoint_seconds,
                    elapsed=recorder.seconds_before,
                    memory_bytes=settings.job_memory_bytes,
                    min_remote_work=MIN_REMOTE_WORK if threshold is None else threshold,
                    expected_workers=0 if settings.scheduler else pool_size(settings),
                )
        recorder.save(home.model(job.id), outcome.model, outcome.result)
        home.last_model(job.id).unlink(missing_ok=True)
    except Exception as error:
        ending = ending_after(error, client)
        return ending | {"lost_seconds": lost.seconds()} if ending["status"] == "queued" else ending
    return {"status": "succeeded", "progress": 1.0, "stop_reason": outcome.stop_reason}


class _DatabaseRecorder(JobRecorder):
    """The engine writes before it goes on, so no checkpoint is ever ahead of the curve."""

    def __init__(self, database: Database, job: JobRow, home: Home, lost: LostWork):
        super().__init__(job, next(iter(database.points(job.id, after=0, limit=1)), None))
        self._database, self._home, self._lost = database, home, lost
        self._unsaved: Point | None = None
        self.stall_reporter = StallReporter(partial(database.jobs.update, job.id), job.waiting_for)

    def write(self, fields: dict[str, Any]) -> None:
        if "warnings" in fields:
            log.warning("%s", fields["warnings"][-1])
        if fields.keys() & {"progress", "pilot"}:
            self.stall_reporter.advanced()
            fields = fields | {"advanced_at": now()}
        with self._database.transaction():
            if "result" in fields:
                self._database.add_point(self.job.id, fields["result"])
            self._database.jobs.update(self.job.id, **fields)

    def waiting(self, reason: str | None) -> None:
        self.stall_reporter.say(reason)

    def preparing(self, pilot: Pilot) -> None:
        super().preparing(pilot)
        self._lost.searching()

    def stepped(self, epoch: float) -> None:
        super().stepped(epoch)
        self._lost.stepped()

    def point(self, point: Point) -> None:
        super().point(point)
        self._unsaved = point

    def saved(self, model: Callable[[], Model]) -> None:
        """At each checkpoint, since a cancelled engine may be killed before it can do more."""
        point, self._unsaved = self._unsaved, None
        if point and point.step and not self._home.model(self.job.id).exists():
            self.save(self._home.last_model(self.job.id), model(), point)

    def save(self, path: Path, model: Model, result: Point) -> None:
        # A resumed run may number its points otherwise than the curve does.
        if on_curve := self._database.last_point(self.job.id, result.step):
            result = result.model_copy(update={"seq": on_curve.seq})
        save_model(path, model.made_by(self.job, result).to_bytes(), result)

    def should_stop(self) -> bool:
        return stop_requested.is_set()
