"""A job's record as it runs. The server keeps it in the database, `promise train` on the screen."""

import time
from abc import abstractmethod
from typing import Any

from promise.contract.records import Job, PathPoint, Pilot, Point
from promise.planning.plan import Plan
from promise.training.observer import Observer
from workers.redaction import redact

# Where points are further apart than this, `progress` moves between them too.
PROGRESS_SECONDS = 5.0


class JobRecorder(Observer):
    """Keeps `job` up to date. `first` is its first point, if it has run before."""

    def __init__(self, job: Job, first: Point | None = None):
        self.job, self._first = job, first
        self._plan: Plan | None = None
        self._updated_at = time.monotonic()

    @abstractmethod
    def write(self, fields: dict[str, Any]) -> None:
        """These fields of `job` have changed. A new `result` is a new point."""

    def preparing(self, pilot: Pilot) -> None:
        if pilot != self.job.pilot and not self.job.resolved:
            self._update(pilot=pilot)

    def chose(self, sentence: str) -> None:
        if sentence not in self.job.choices and not self.job.resolved:
            self._update(choices=[*self.job.choices, sentence])

    def searched(self, path: list[PathPoint]) -> None:
        if not self.job.resolved:
            self._update(path=path)

    def planned(self, plan: Plan) -> None:
        self._plan, sent = plan, self.job.spec
        resolved = plan.as_request() | {"dataset": sent["dataset"], "name": sent.get("name")}
        self._update(resolved=resolved, transformed_bytes=8 * plan.rows * plan.features.count)

    def point(self, point: Point) -> None:
        last = self.job.result
        if self._plan is None or (last and point.step <= last.step):
            return  # a resumed run is going over old ground
        point = point.model_copy(update={"seq": last.seq + 1 if last else 1})
        self._first = self._first or point
        losses = [loss for loss in (self.job.best_test_loss, point.test_loss) if loss is not None]
        self._update(
            result=point,
            best_test_loss=min(losses, default=None),
            progress=_progress(self._plan, point),
            seconds_left=_seconds_left(self._plan, self._first, point),
        )

    def stepped(self, epoch: float) -> None:
        due = time.monotonic() - self._updated_at > PROGRESS_SECONDS
        if due and self._plan and epoch / self._plan.epochs > self.job.progress:
            self._update(progress=epoch / self._plan.epochs)

    def warning(self, message: str) -> None:
        if (message := redact(message)) not in self.job.warnings:
            self._update(warnings=[*self.job.warnings, message])

    def waiting(self, reason: str | None) -> None:
        if (reason := reason and redact(reason)) != self.job.waiting_for:
            self._update(waiting_for=reason, seconds_left=None)

    def _update(self, **fields: Any) -> None:
        self.job = self.job.model_copy(update=fields)
        self.write(fields)
        self._updated_at = time.monotonic()


def _progress(plan: Plan, point: Point) -> float:
    """The share of whichever limit is nearest. A job that converges ends before it gets there."""
    by_time = point.seconds / plan.max_seconds if plan.max_seconds else 0.0
    return min(1.0, max(point.epoch / plan.epochs, by_time))


def _seconds_left(plan: Plan, first: Point, last: Point) -> float | None:
    """Until the nearest limit, at the pace since the first point, which leaves out the setup."""
    estimates = []
    if plan.max_seconds:
        estimates.append(plan.max_seconds - last.seconds)
    if last.epoch > first.epoch:
        pace = (last.seconds - first.seconds) / (last.epoch - first.epoch)
        estimates.append(pace * (plan.epochs - last.epoch))
    return max(0.0, min(estimates)) if estimates else None
