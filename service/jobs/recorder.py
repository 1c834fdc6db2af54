"""Writes a run's progress to the database.

The engine does this itself, before it goes on, so no checkpoint is ever ahead of the curve.
"""

import logging

from promise.contract.jobs import TrainingSpec
from promise.contract.records import Point
from promise.data.summary import Summary
from promise.planning.resolve import feature_count
from promise.training.observer import Observer
from service.processes.fork_server import stop_requested
from service.storage.database import Database
from service.storage.tables import JobRow
from workers.redaction import redact

log = logging.getLogger(__name__)


class Recorder(Observer):
    def __init__(self, database: Database, job: JobRow, summary: Summary):
        self._database = database
        self._id = job.id
        self._summary = summary
        self._spec = TrainingSpec.model_validate({})
        self._first = next(iter(database.points(job.id, after=0, limit=1)), None)
        self._last = job.result
        self._best = job.best_test_loss
        self._warnings = list(job.warnings)
        self._waiting_for: str | None = None

    def resolved(self, spec: TrainingSpec) -> None:
        self._spec = spec
        self._database.jobs.update(
            self._id,
            resolved=spec.model_dump(mode="json"),
            transformed_bytes=8 * self._summary.rows * feature_count(spec, self._summary),
        )

    def point(self, point: Point) -> None:
        if self._last and point.step <= self._last.step:
            return  # a resumed run is going over old ground
        point = point.model_copy(update={"seq": self._last.seq + 1 if self._last else 1})
        self._first, self._last = self._first or point, point
        losses = [loss for loss in (self._best, point.test_loss) if loss is not None]
        self._best = min(losses, default=None)
        with self._database.transaction():
            self._database.add_point(self._id, point)
            self._database.jobs.update(
                self._id,
                result=point,
                best_test_loss=self._best,
                progress=progress(self._spec, point),
                seconds_left=seconds_left(self._spec, self._first, point),
            )

    def warning(self, message: str) -> None:
        message = redact(message)
        if message not in self._warnings:
            log.warning("%s", message)
            self._warnings.append(message)
            self._database.jobs.update(self._id, warnings=self._warnings)

    def waiting(self, reason: str | None) -> None:
        if reason != self._waiting_for:
            log.info("waiting: %s", reason or "over")
            self._waiting_for = reason
            waiting_for = reason and redact(reason)
            self._database.jobs.update(self._id, waiting_for=waiting_for, seconds_left=None)

    def should_stop(self) -> bool:
        return stop_requested.is_set()


def progress(spec: TrainingSpec, point: Point) -> float:
    """The share of whichever limit is nearest. A job that converges ends before it gets there."""
    by_epochs = point.epoch / spec.epochs if spec.epochs else 0.0
    by_time = point.seconds / spec.max_seconds if spec.max_seconds else 0.0
    return min(1.0, max(by_epochs, by_time))


def seconds_left(spec: TrainingSpec, first: Point, last: Point) -> float | None:
    """Until the nearest limit, at the pace since the first point, which leaves out the setup."""
    estimates = []
    if spec.max_seconds:
        estimates.append(spec.max_seconds - last.seconds)
    if spec.epochs and last.epoch > first.epoch:
        pace = (last.seconds - first.seconds) / (last.epoch - first.epoch)
        estimates.append(pace * (spec.epochs - last.epoch))
    return max(0.0, min(estimates)) if estimates else None
