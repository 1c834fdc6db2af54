"""Runs a stage's tasks, keeps each result for a resumed job, and reports progress."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from promise.contract.records import Pilot, StageLoss, TreeLoss
from promise.encoding.scalings.warp import QuantileTransform
from promise.fitting.setup import Setup
from promise.fitting.tasks import Executor, Task, Tick, run_tasks
from promise.learning.sample import Sizes
from promise.plain_data import stored
from promise.rows.blocks import Array
from promise.training.observer import Interrupted
from promise.training.result_cache import ResultCache

_SECONDS_BETWEEN_REPORTS, _CURVE_POINTS = 0.5, 48
# No stage has less than this share of the time, so until it has passed none was cut short.
_UNHURRIED_SHARE = 0.05
# One core, at its usual pace outside the kernels.
_WORK_A_SECOND = 2e10


class StageRunner:
    def __init__(
        self,
        setup: Setup,
        executors: Callable[[], Sequence[Executor]],
        progress: tuple[float, float],
    ):
        """The bar runs over the range `progress`."""
        self._setup, self._executors, self.progress_limit = setup, executors, progress[1]
        self.cache = ResultCache(setup.checkpoints, setup.observer.warning)
        self.checkpoint_seconds = setup.checkpoints.interval if setup.checkpoints else math.inf
        self.source, self.signs, self._decisions = setup.source, setup.signs, 0
        self._status, self._reported_at = Pilot(stage="", progress=progress[0]), 0.0

    def run(self, stage: str, tasks: Mapping[str, Task], *, progress_share: float) -> list[Any]:
        """The results in order. On one executor, it takes `progress_share` of the time left."""
        own = progress_share * self._waves(len(tasks)) / max(len(tasks), 1)
        advance = self.begin(stage, own / (own + 1 - progress_share))
        results = {name: self.cache.get(name) for name in tasks}
        missing = {name: task for name, task in tasks.items() if results[name] is None}
        finishing = run_tasks(missing.items(), self._executors, lambda n: advance(n / len(missing)))
        for name, results[name] in finishing:
            self.cache.put(name, results[name])
        advance(1.0)
        return list(results.values())

    def begin(self, stage: str, progress_share: float) -> Tick:
        """The stage's tick, which takes the share of it that is done."""
        began = self._status.progress
        span = progress_share * (self.progress_limit - began)

        def advance(done: float) -> None:
            if done < 1 and self._setup.observer.should_stop():
                raise Interrupted
            if done >= 1 or time.monotonic() - self._reported_at > _SECONDS_BETWEEN_REPORTS:
                self._report(progress=max(self._status.progress, round(began + span * done, 3)))

        self._report(stage=stage)
        return advance

    def compute(self, tasks: Sequence[Task], tick: Tick) -> list[Any]:
        """The results in order, which are not kept."""
        results = dict(run_tasks(enumerate(tasks), self._executors, tick))
        return [results[number] for number in range(len(tasks))]

    @property
    def workers(self) -> int:
        return max(self._setup.backend.workers, len(self._executors()))

    def seconds_each(self, time_share: float, tasks: int) -> float:
        """For each of so many tasks, if together they may take a share of the time that is left."""
        return time_share * self.seconds_left / self._waves(tasks)

    @property
    def seconds_left(self) -> float:
        """Never 0, which would mean no limit, but then too few for a second step on any machine."""
        return max((self._setup.spec.max_seconds or math.inf) - self._setup.clock.seconds, 1e-9)

    def _waves(self, tasks: int) -> int:
        return math.ceil(max(tasks, 1) / max(len(self._executors()), 1))

    def is_hurried(self) -> bool:
        """Whether `max_seconds` may have cut a stage short, or may cut the final fit."""
        limit = self._setup.spec.max_seconds or math.inf
        return self.decided(self._setup.clock.seconds > _UNHURRIED_SHARE * limit)

    def affords(self, work: float, time_share: float) -> bool:
        """Whether so many multiply-adds fit a share of the time that is left."""
        return self.decided(work / _WORK_A_SECOND < time_share * self.seconds_left)

    def is_late(self) -> bool:
        return self.decided(self._setup.is_late())

    def decided(self, answer: bool) -> bool:
        """For a choice by the clock. A resumed search repeats it, or would pass its results by."""
        if self._setup.spec.max_seconds is None:
            return answer
        self._decisions += 1
        if (kept := self.cache.get(name := f"decision-{self._decisions}")) is None:
            self.cache.put(name, kept := bool(answer))
        return bool(kept)

    def record_loss(self, stage: str, loss: float) -> None:
        losses = [*self._status.validation_losses, StageLoss(stage=stage, loss=loss)]
        self._report(validation_losses=losses)

    def record_curve(self, trees_apart: int, losses: Array) -> None:
        """The next report carries it."""
        places = np.unique(np.linspace(0, len(losses) - 1, _CURVE_POINTS).round().astype(int))
        places = places[np.isfinite(losses[places])]
        curve = [TreeLoss(trees=trees_apart * i, loss=losses[i]) for i in places.tolist()]
        self._status = self._status.model_copy(update={"boosting": curve})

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
