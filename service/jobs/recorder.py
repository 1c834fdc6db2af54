"""A job's record as it runs. The server keeps it in the database, `promise train` on the screen."""

import logging
import threading
import time
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from promise.contract.records import Job, PathPoint, Pilot, Point
from promise.planning.plan import Plan
from promise.training.clock import Clock
from promise.training.observer import Observer
from service.jobs.forecast import Forecast
from workers.redaction import redact

log = logging.getLogger(__name__)

# Where points are further apart than this, `progress` moves between them too.
PROGRESS_SECONDS = 5.0
TICK_SECONDS = 1.0


class JobRecorder(Observer):
    """Keeps `job` up to date. `first` is its first point, if it has run before."""

    def __init__(self, job: Job, first: Point | None = None):
        self.job = job
        self._plan: Plan | None = None
        self._forecast = Forecast(job, first)
        self._clock = Clock(self.seconds_before)
        self._advanced_at = time.monotonic()
        self._writing = threading.Lock()

    @property
    def seconds_before(self) -> float:
        """The time that the job has run, as last recorded."""
        return self.job.seconds or (self.job.result.seconds if self.job.result else 0.0)

    @contextmanager
    def timing(self) -> Iterator[None]:
        """Count the job's `seconds` on from here, also during a long step."""
        self._clock, done = Clock(self.seconds_before), threading.Event()

        def tick() -> None:
            while not done.wait(TICK_SECONDS):
                try:
                    self._update()
                except Exception as error:
                    log.warning("could not record the time: %s", error)

        ticker = threading.Thread(target=tick, name="promise-clock", daemon=True)
        ticker.start()
        try:
            yield
        finally:
            done.set()
            ticker.join()

    @abstractmethod
    def write(self, fields: dict[str, Any]) -> None:
        """These fields of `job` have changed. A new `result` is a new point."""

    def expects(self, share: float) -> None:
        self._forecast.search_share = share

    def preparing(self, pilot: Pilot) -> None:
        if pilot != self.job.pilot and not self.job.resolved:
            self._advance(
                *self._forecast.searching(pilot.progress, self._clock.seconds), pilot=pilot
            )

    def chose(self, sentence: str) -> None:
        if sentence not in self.job.choices and not self.job.resolved:
            self._update(choices=[*self.job.choices, sentence])

    def concluded(self, subject: str, rest: str) -> None:
        others = [choice for choice in self.job.choices if not choice.startswith(subject)]
        self._update(choices=[*others, f"{subject} {rest}"])

    def searched(self, path: list[PathPoint]) -> None:
        if not self.job.resolved:
            self._update(path=path)

    def planned(self, plan: Plan) -> None:
        self._plan, sent = plan, self.job.spec
        resolved = plan.as_request() | {"dataset": sent["dataset"], "name": sent.get("name")}
        has_none = self.job.model_copy(update={"resolved": resolved}).is_trees_alone
        size = None if has_none else 8 * plan.rows * plan.features.count
        self._update(resolved=resolved, transformed_bytes=size)

    def point(self, point: Point) -> None:
        last = self.job.result
        if self._plan is None or (last and point.step <= last.step):
            return  # a resumed run is going over old ground
        point = point.model_copy(update={"seq": last.seq + 1 if last else 1})
        built = point.preconditioner_seconds - last.preconditioner_seconds if last else None
        losses = [loss for loss in (self.job.best_test_loss, point.test_loss) if loss is not None]
        self._advance(
            *self._forecast.training(self._plan, point.epoch, point.seconds, built),
            result=point,
            best_test_loss=min(losses, default=None),
        )

    def stepped(self, epoch: float) -> None:
        due = time.monotonic() - self._advanced_at > PROGRESS_SECONDS
        if due and self._plan and epoch > self._forecast.epoch:
            self._advance(*self._forecast.training(self._plan, epoch, self._clock.seconds))

    def warning(self, message: str) -> None:
        if (message := redact(message)) not in self.job.warnings:
            self._update(warnings=[*self.job.warnings, message])

    def waiting(self, reason: str | None) -> None:
        if (reason := reason and redact(reason)) != self.job.waiting_for:
            self._update(waiting_for=reason, seconds_left=None)

    def _advance(self, progress: float, seconds_left: float | None, **fields: Any) -> None:
        self._update(progress=progress, seconds_left=seconds_left, **fields)
        self._advanced_at = time.monotonic()

    def _update(self, **fields: Any) -> None:
        with self._writing:
            fields["seconds"] = self._clock.seconds
            self.job = self.job.model_copy(update=fields)
            self.write(fields)
