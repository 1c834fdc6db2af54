"""A job from start to finish without a server."""

import logging
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from distributed import Client

from promise.cgroups import usable_cores
from promise.client.terminal import ProgressDisplay
from promise.contract.jobs import JobSpec
from promise.contract.records import Job
from promise.contract.reports import Report
from promise.fitting.backend import ComputeBackend
from promise.fitting.dry_run import likely_work
from service.cli.output import note, warn
from service.cli.report_text import unless_it_fails
from service.jobs.recorder import JobRecorder
from service.logs import configure_logging
from service.processes.launcher import Launcher
from service.processes.supervisor import Supervisor
from service.processes.worker_pool import WorkerPool
from service.server import PRELOAD
from workers.cluster.run import MIN_REMOTE_WORK, run_training
from workers.cluster.scheduler import local_scheduler
from workers.reporting import report_on_store
from workers.store.reader import Store

# Multiply-adds that keep one core busy for a few times as long as workers take to start.
MIN_CLUSTER_WORK = 4e11


def run_local_job(
    store: Store, spec: JobSpec, output: Path, workers: int | None, with_report: bool
) -> tuple[Job, Report | None]:
    job = Job(
        id=secrets.token_hex(6),
        status="running",
        progress=0,
        spec=spec.model_dump(mode="json", exclude_unset=True),
        created_at=datetime.now(UTC),
    )
    with ExitStack() as stack:
        workers = usable_cores() if workers is None else workers
        client = None
        if (
            likely_work(spec, ComputeBackend(store, store.schema)) >= MIN_CLUSTER_WORK
            and workers > 1
        ):
            client = stack.enter_context(_local_cluster(workers))
        job.started_at = datetime.now(UTC)
        with ProgressDisplay("Training") as display:
            recorder = _TerminalRecorder(job, display)
            with recorder.timing():
                outcome = run_training(
                    spec,
                    store,
                    client=client,
                    observer=recorder,
                    min_remote_work=MIN_REMOTE_WORK,
                    expected_workers=workers,
                )
            job = recorder.job
            job.status, job.progress, job.seconds_left = "succeeded", 1, None
            display.show_job(job)
        outcome.model.made_by(job, outcome.result).save(output)
        report = None
        if with_report:
            report = unless_it_fails(
                lambda: report_on_store(output, store, lambda: client, with_effects=False)
            )
    job.finished_at, job.stop_reason, job.has_model = datetime.now(UTC), outcome.stop_reason, True
    warn(job.warnings)
    return job, report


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


class _TerminalRecorder(JobRecorder):
    def __init__(self, job: Job, display: ProgressDisplay):
        super().__init__(job)
        self._display = display

    def write(self, fields: dict[str, Any]) -> None:
        self._display.show_job(self.job)
