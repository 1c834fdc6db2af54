"""A job from start to finish without a server."""

import logging
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from distributed import Client

from promise.client.terminal import ProgressDisplay
from promise.contract.datasets import DatasetSpec
from promise.contract.jobs import JobSpec, TrainingSpec
from promise.contract.records import Job, Point
from promise.data.summary import Summary
from promise.planning.costs import Shape
from promise.planning.resolve import feature_count, resolve
from promise.training.observer import Observer
from service.cli.output import note, warn
from service.cli.signals import terminate_cleanly
from service.jobs.recorder import progress, seconds_left
from service.logs import configure_logging
from service.processes.launcher import Launcher
from service.processes.supervisor import Supervisor
from service.processes.worker_pool import WorkerPool
from service.server import PRELOAD
from workers.cluster.run import MIN_REMOTE_WORK, run_training
from workers.cluster.scheduler import local_scheduler, usable_cores
from workers.importing.importer import import_dataset
from workers.sources.files import check_source
from workers.store.reader import Store

# Multiply-adds that keep one core busy for a few times as long as workers take to start.
MIN_CLUSTER_WORK = 4e11
# A job that stops when it converges rarely gets near its limit on epochs.
_LIKELY_EPOCHS = 10


def run_local_job(
    source: str, options: dict[str, Any], spec: JobSpec, output: Path, workers: int | None
) -> Job:
    check_source(source, None)
    job = Job(
        id=secrets.token_hex(6),
        status="running",
        progress=0,
        spec=spec.model_dump(mode="json", exclude_unset=True),
        created_at=datetime.now(UTC),
    )
    with ExitStack() as stack:
        stack.enter_context(terminate_cleanly())
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="promise-train-")))
        store = _import(DatasetSpec(name=spec.dataset, source=source, **options), folder)
        workers = usable_cores() if workers is None else workers
        resolved = resolve(spec, store, schema=store.schema)
        client = None
        if workers > 1 and _work(resolved, store.summary) >= MIN_CLUSTER_WORK:
            client = stack.enter_context(_local_cluster(workers))
        job.transformed_bytes = 8 * store.summary.rows * feature_count(resolved, store.summary)
        job.started_at = datetime.now(UTC)
        with ProgressDisplay("Training") as display:
            outcome = run_training(
                spec,
                store,
                client=client,
                observer=_Reporter(job, resolved, display),
                min_remote_work=MIN_REMOTE_WORK,
            )
            job.status, job.progress, job.seconds_left = "succeeded", 1, None
            display.show_job(job)
        outcome.model.save(output)
    job.finished_at = datetime.now(UTC)
    job.stop_reason, job.warnings = outcome.stop_reason, list(outcome.warnings)
    warn(job.warnings)
    return job


def _import(spec: DatasetSpec, folder: Path) -> Store:
    with ProgressDisplay("Importing") as display:
        store = import_dataset(
            spec, str(folder / "rows"), scratch=folder, progress=display.show_steady
        )
    warn(store.warnings)
    return store


def _work(spec: TrainingSpec, summary: Summary) -> float:
    epochs = spec.epochs or _LIKELY_EPOCHS
    if spec.tolerance:
        epochs = min(epochs, _LIKELY_EPOCHS)
    return epochs * Shape.of(spec.features, summary).epoch_work


@contextmanager
def _local_cluster(workers: int) -> Iterator[Client]:
    note(f"Starting {workers} workers...")
    configure_logging(level=logging.ERROR)
    with (
        closing(Launcher(PRELOAD)) as launcher,
        local_scheduler() as cluster,
        Supervisor([WorkerPool(launcher, cluster, workers)]).running(),
        cluster.connect() as client,
    ):
        client.wait_for_workers(workers, timeout=300)
        yield client


class _Reporter(Observer):
    """Keeps `job` as a server would, and shows it."""

    def __init__(self, job: Job, spec: TrainingSpec, display: ProgressDisplay):
        self._job = job
        self._display = display
        self._spec = spec
        self._first: Point | None = None

    def resolved(self, spec: TrainingSpec) -> None:
        self._spec = spec
        self._job.resolved = spec.model_dump(mode="json")

    def point(self, point: Point) -> None:
        job = self._job
        self._first = self._first or point
        losses = [loss for loss in (job.best_test_loss, point.test_loss) if loss is not None]
        job.result, job.best_test_loss = point, min(losses, default=None)
        job.progress = progress(self._spec, point)
        job.seconds_left = seconds_left(self._spec, self._first, point)
        self._display.show_job(job)

    def waiting(self, reason: str | None) -> None:
        self._job.waiting_for = reason
        self._display.show_job(self._job)
