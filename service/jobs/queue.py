"""What can be done to jobs. The job runner acts on the rows written here."""

import logging
import math
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from promise.contract.errors import InputError, PromiseError
from promise.contract.jobs import JobSpec
from promise.fitting.backend import ComputeBackend
from promise.fitting.dry_run import likely_work
from promise.freed_memory import release_freed_memory
from promise.planning.checks import check
from service.datasets.catalog import Catalog
from service.jobs.model_files import (
    is_intact,
    keep_result,
    served_model,
    showing_curve,
    showing_model,
)
from service.jobs.scheduling import Scheduler, active_entries
from service.processes.supervisor import Supervisor
from service.processes.worker_pool import pool_size
from service.settings import Settings
from service.storage.database import Database
from service.storage.home import Home
from service.storage.tables import DatasetRow, JobRow, Length, now
from workers.store.reader import Store

log = logging.getLogger(__name__)

PAUSED = "its next turn, after shorter or more urgent jobs"
# Multiply-adds, of about three cores. Too high is safe: a job that runs on proves to be long.
_WORK_PER_SECOND = 1e11
# An OSError in a child process arrives as the last of these.
_UNREADABLE_CODES = ("damaged_file", "not_found", "internal_error")


@dataclass(frozen=True)
class JobQueue:
    settings: Settings
    home: Home
    database: Database
    supervisor: Supervisor
    catalog: Catalog

    def get(self, job_id: str) -> JobRow:
        return self.explained(self._stored(job_id))

    def places(self) -> dict[str, int]:
        """Of the queued jobs. The next to start has place 1."""
        order = self._scheduler.order(active_entries(self.database))
        return {entry.id: place for place, entry in enumerate(order, 1)}

    def explained(self, job: JobRow, places: dict[str, int] | None = None) -> JobRow:
        """Say whether it has a model, and a queued job's place and why it has not started."""
        job.has_model = served_model(self.home, job).exists()
        if job.status == "queued":
            job.place = (places or self.places()).get(job.id)
            if dataset := self.database.datasets.find(id=job.dataset_id, status="importing"):
                job.waiting_for = f"the import of {dataset.name}"
            elif job.paused_at:
                job.waiting_for = PAUSED
            elif self.database.jobs.count("running") >= self.settings.max_running_jobs:
                job.waiting_for = "another job to finish"
        return job

    def model_file(self, job_id: str, verify: bool = True) -> Path:
        """To verify it is to read all of it, which is not for the event loop."""
        job = self._stored(job_id)
        if not (path := served_model(self.home, job)).exists():
            advice = "Wait for it to succeed." if job.active else "Resume it to get one."
            raise InputError(f"Job {job.id} ({job.status}) has no model. {advice}", code="no_model")
        if verify and not is_intact(path):
            if not path.exists():  # The job has just been deleted, or has a newer model.
                return self.model_file(job_id)
            raise InputError(
                f"The model of job {job.id} is damaged on the server's disk. Resume the job to "
                "make it again from its checkpoint.",
                code="no_model",
            )
        return path

    @contextmanager
    def reading_model(self, job_id: str) -> Iterator[None]:
        """Tells a failure to read the model in terms of its job, rather than of a server's path."""
        try:
            yield
        except (OSError, PromiseError) as error:
            if isinstance(error, OSError) or error.code in _UNREADABLE_CODES:
                self.model_file(job_id)
            raise

    def submit(self, spec: JobSpec, idempotency_key: str | None) -> JobRow:
        sent = spec.model_dump(mode="json", exclude_unset=True)
        if earlier := self._replay(idempotency_key, spec):
            return earlier
        check(spec)
        dataset = self._usable_dataset(spec.dataset)
        length = self._length(spec, dataset) if dataset.status == "ready" else Length.MEDIUM
        release_freed_memory()
        with self.database.transaction():
            if earlier := self._replay(idempotency_key, spec):
                return earlier
            self._require_room()
            job = JobRow(
                id=secrets.token_hex(6),
                status="queued",
                progress=0,
                spec=sent,
                created_at=now(),
                queued_at=now(),
                dataset_id=self._usable_dataset(spec.dataset).id,
                idempotency_key=idempotency_key,
                length=length,
            )
            job = self.explained(self.database.jobs.save(job))
        log.info("job=%s queued on dataset %s", job.id, spec.dataset)
        self.supervisor.wake()
        return job

    def cancel(self, job_id: str) -> None:
        with self.database.transaction():
            job = self.get(job_id)
            if job.status == "queued":
                self.database.jobs.save(
                    showing_model(self.home, self.database, job.end("cancelled"))
                )
                log.info("job=%s cancelled", job.id)
            elif job.status == "running":
                self.database.jobs.update(job.id, cancel_requested=True)
        self.supervisor.wake()

    def resume(self, job_id: str, epochs: int | None) -> JobRow:
        with self.database.transaction():
            shown, model = self.get(job_id), self.home.model(job_id)
            job = showing_curve(self.database, shown)
            amendments = _extension(job, epochs)
            if job.active and (amendments or job.cancel_requested):
                raise _still_active(job, "resume it")
            if job.active or (job.status == "succeeded" and not amendments and is_intact(model)):
                return shown
            self._require_room()
            job.dataset_id = self._same_dataset(job).id
            job.amendments |= amendments
            job.resolved = job.resolved and job.resolved | amendments
            if job.result and epochs:
                job.progress = job.result.epoch / epochs
            if job.status == "succeeded":
                job.warnings = []  # the engine repeats those that still hold
                if shown.result:
                    keep_result(model, shown.result)
            job.status, job.queued_at = "queued", now()
            job.error = job.stop_reason = job.finished_at = None
            job.run_seconds = 0
            job = self.explained(self.database.jobs.save(job))
        log.info("job=%s resumed", job.id)
        self.supervisor.wake()
        return job

    def delete(self, job_id: str) -> None:
        with self.database.transaction():
            job = self.get(job_id)
            if job.active:
                raise _still_active(job, "delete it")
            self.database.jobs.delete(job.id)
        shutil.rmtree(self.home.job_folder(job.id), ignore_errors=True)

    @property
    def _scheduler(self) -> Scheduler:
        return Scheduler(self.settings.turn_seconds)

    def _stored(self, job_id: str) -> JobRow:
        job = self.database.jobs.find(id=job_id)
        if job is None:
            raise InputError(
                f"There is no job {job_id!r}. GET /v1/jobs lists them.", code="job_not_found"
            )
        return job

    def _replay(self, key: str | None, spec: JobSpec) -> JobRow | None:
        job = self.database.jobs.find(idempotency_key=key) if key else None
        if job and JobSpec.model_validate(job.spec) != spec:
            raise InputError(
                f"This Idempotency-Key made job {job.id} from another body. Use a new key.",
                code="idempotency_conflict",
                field="Idempotency-Key",
            )
        return job and self.explained(job)

    def _length(self, spec: JobSpec, dataset: DatasetRow) -> Length:
        """Also refuses now what the engine would refuse later. It makes the real choices itself."""
        store = Store.open(self.home.store(dataset.id))
        local_workers = 0 if self.settings.scheduler else pool_size(self.settings)
        backend = ComputeBackend(store, store.schema, self.settings.job_memory_bytes, local_workers)
        seconds = likely_work(spec, backend) / _WORK_PER_SECOND
        return self._scheduler.length_of(min(seconds, spec.max_seconds or math.inf))

    def _require_room(self) -> None:
        if self.database.jobs.count("queued") >= self.settings.max_queued:
            raise InputError(
                f"{self.settings.max_queued} jobs are queued. Try again when one has started.",
                code="queue_full",
            )

    def _usable_dataset(self, name: str) -> DatasetRow:
        dataset = self.catalog.get(name)
        if dataset.error:
            raise InputError(
                f"The dataset {name!r} cannot be used: {dataset.error.message}",
                code="dataset_failed",
                field="dataset",
            )
        return dataset

    def _same_dataset(self, job: JobRow) -> DatasetRow:
        dataset = self._usable_dataset(job.spec["dataset"])
        if job.resolved and dataset.id != job.dataset_id:
            raise InputError(
                f"The dataset {dataset.name!r} was imported again after this job started, so "
                "its checkpoint no longer fits. Submit a new job.",
                code="dataset_changed",
                field="dataset",
            )
        return dataset


def _extension(job: JobRow, epochs: int | None) -> dict[str, Any]:
    """What must change in the spec for the job to run `epochs` in all."""
    if epochs is None:
        return {}
    current = {**(job.resolved or job.spec), **job.amendments}
    wanted: dict[str, Any] = {"epochs": epochs}
    if job.spec.get("tolerance") is None and current.get("tolerance"):
        wanted["tolerance"] = 0.0  # as in a new job, epochs alone means exactly that many
    if job.stop_reason == "max_seconds":
        wanted["max_seconds"] = None
    changes = {name: value for name, value in wanted.items() if current.get(name) != value}
    if changes and job.result and epochs <= job.result.epoch:
        raise InputError(
            f"The job has already run {job.result.epoch:g} epochs. Ask for more than that.",
            field="epochs",
        )
    return changes


def _still_active(job: JobRow, action: str) -> InputError:
    return InputError(
        f"Job {job.id} is {job.status}. Cancel it or let it finish, then {action}.",
        code="job_active",
    )
