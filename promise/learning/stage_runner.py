"""Runs a stage's tasks, keeps each result for a resumed job, and reports progress."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from promise.contract.errors import InputError
from promise.contract.records import Pilot, StageLoss
from promise.encoding.scalings.warp import QuantileTransform
from promise.files import read_archive, write_archive
from promise.fitting.setup import Setup
from promise.fitting.tasks import Executor, Task, run_tasks
from promise.learning.sample import Sizes
from promise.plain_data import decode, encode, stored
from promise.rows.blocks import Array
from promise.training.checkpoint import FORMAT_VERSION, Checkpoints, writing_checkpoint
from promise.training.observer import Interrupted

_SECONDS_BETWEEN_REPORTS = 0.5


class ResultCache:
    """`stored` dataclasses by name. The names are part of the checkpoint format."""

    def __init__(self, checkpoints: Checkpoints | None):
        self._folder = checkpoints.folder if checkpoints else None

    def get(self, name: str) -> Any:
        if self._folder is None or not (path := self._folder / f"{name}.npz").exists():
            return None
        try:
            metadata, arrays = read_archive(path, "checkpoint", FORMAT_VERSION)
        except InputError as error:
            if error.code != "damaged_file":
                raise
            return None
        return decode(metadata["state"], arrays)

    def put(self, name: str, value: Any) -> None:
        if self._folder:
            arrays: dict[str, Any] = {}
            metadata = {"state": encode(value, "state", arrays)}
            with writing_checkpoint(self._folder):
                path = self._folder / f"{name}.npz"
                write_archive(path, "checkpoint", FORMAT_VERSION, metadata, arrays)


class StageRunner:
    def __init__(self, setup: Setup, executors: Callable[[], Sequence[Executor]]):
        self._setup, self._executors = setup, executors
        self._cache, self.is_late = ResultCache(setup.checkpoints), setup.is_late
        self._status, self._reported_at = Pilot(stage="", progress=0), 0.0

    def run(self, stage: str, tasks: Mapping[str, Task], *, progress_share: float) -> list[Any]:
        """The results in order. The stage covers `progress_share` of what is left of the bar."""
        began = self._status.progress

        def tick(finished: float) -> None:
            if self._setup.observer.should_stop():
                raise Interrupted
            if time.monotonic() - self._reported_at > _SECONDS_BETWEEN_REPORTS:
                share = progress_share * finished / len(missing)
                self._report(progress=round(began + share * (1 - began), 3))

        self._report(stage=stage)
        results = {name: self._cache.get(name) for name in tasks}
        missing = {name: task for name, task in tasks.items() if results[name] is None}
        for name, results[name] in run_tasks(missing.items(), self._executors, tick):
            self._cache.put(name, results[name])
        self._report(progress=round(began + progress_share * (1 - began), 3))
        return list(results.values())

    def seconds_each(self, time_share: float, tasks: int) -> float:
        """For each of so many tasks, if together they may take a share of the time that is left."""
        if self._setup.spec.max_seconds is None:
            return math.inf
        # Never 0, which would mean no limit, but too little for a second step on any machine.
        left = max(self._setup.spec.max_seconds - self._setup.clock.seconds, 1e-9)
        return time_share * left / math.ceil(max(tasks, 1) / max(len(self._executors()), 1))

    def record_loss(self, stage: str, loss: float) -> None:
        losses = [*self._status.validation_losses, StageLoss(stage=stage, loss=loss)]
        self._report(validation_losses=losses)

    def finish(self) -> None:
        self._report(stage="done", progress=1.0)

    def _report(self, **fields: Any) -> None:
        self._status, self._reported_at = self._status.model_copy(update=fields), time.monotonic()
        self._setup.observer.preparing(self._status)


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
