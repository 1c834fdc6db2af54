"""Runs a stage's tasks, keeps each result for a resumed job, and reports progress."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from promise.contract.records import Pilot, StageLoss
from promise.encoding.scalings.warp import QuantileTransform
from promise.fitting.setup import Setup
from promise.fitting.tasks import Executor, Task, run_tasks
from promise.learning.sample import Sizes
from promise.plain_data import stored
from promise.rows.blocks import Array
from promise.training.observer import Interrupted
from promise.training.result_cache import ResultCache

_SECONDS_BETWEEN_REPORTS = 0.5
# No stage has less than this share of the time, so until it has passed none was cut short.
_UNHURRIED_SHARE = 0.05


class StageRunner:
    def __init__(
        self,
        setup: Setup,
        executors: Callable[[], Sequence[Executor]],
        progress: tuple[float, float],
    ):
        """The bar runs over the range `progress`."""
        self._setup, self._executors, self.progress_limit = setup, executors, progress[1]
        self._cache = ResultCache(setup.checkpoints, setup.observer.warning)
        self.is_late = setup.is_late
        self._status, self._reported_at = Pilot(stage="", progress=progress[0]), 0.0

    def run(self, stage: str, tasks: Mapping[str, Task], *, progress_share: float) -> list[Any]:
        """The results in order. On one executor, it takes `progress_share` of the time left."""
        began = self._status.progress
        own = progress_share * self._waves(len(tasks)) / max(len(tasks), 1)
        span = own / (own + 1 - progress_share) * (self.progress_limit - began)

        def tick(finished: float) -> None:
            if self._setup.observer.should_stop():
                raise Interrupted
            if time.monotonic() - self._reported_at > _SECONDS_BETWEEN_REPORTS:
                self._report(progress=round(began + span * finished / len(missing), 3))

        self._report(stage=stage)
        results = {name: self._cache.get(name) for name in tasks}
        missing = {name: task for name, task in tasks.items() if results[name] is None}
        for name, results[name] in run_tasks(missing.items(), self._executors, tick):
            self._cache.put(name, results[name])
        self._report(progress=round(began + span, 3))
        return list(results.values())

    def seconds_each(self, time_share: float, tasks: int) -> float:
        """For each of so many tasks, if together they may take a share of the time that is left."""
        if self._setup.spec.max_seconds is None:
            return math.inf
        # Never 0, which would mean no limit, but too little for a second step on any machine.
        left = max(self._setup.spec.max_seconds - self._setup.clock.seconds, 1e-9)
        return time_share * left / self._waves(tasks)

    def _waves(self, tasks: int) -> int:
        return math.ceil(max(tasks, 1) / max(len(self._executors()), 1))

    def is_hurried(self) -> bool:
        """Whether `max_seconds` may have cut a stage short, or may cut the final fit."""
        limit = self._setup.spec.max_seconds or math.inf
        return self._setup.clock.seconds > _UNHURRIED_SHARE * limit

    def record_loss(self, stage: str, loss: float) -> None:
        losses = [*self._status.validation_losses, StageLoss(stage=stage, loss=loss)]
        self._report(validation_losses=losses)

    def finish(self) -> None:
        self._report(stage="done", progress=1.0)

    def _report(self, **fields: Any) -> None:
        self._status, self._reported_at = self._status.model_copy(update=fields), time.monotonic()
        self._setup.report(self._status)


@stored("Survey", margins="centre", curvature="unit", transform="warp")
@dataclass(frozen=True)
class Constant:
    """The best constant `margins`. Penalties are measured in the loss's `curvature`."""

    margins: Array
    curvature: float
    transform: QuantileTransform


class Search(NamedTuple):
    """What every stage after the first works with."""

    stages: StageRunner
    sizes: Sizes
    constant: Constant
    seed: int
