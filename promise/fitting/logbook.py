"""Runs a pilot's stages, keeps each result for a resumed job, and says how far it has got."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from promise import plain_data
from promise.contract.errors import InputError
from promise.contract.records import Pilot, StageLoss
from promise.files import read_archive, write_archive
from promise.fitting.tasks import Executor, Task, finish_all
from promise.training.checkpoint import FORMAT_VERSION, Checkpoints, writing_checkpoint
from promise.training.observer import Interrupted, Observer

_SECONDS_BETWEEN_REPORTS = 0.5


class Shelf:
    """Plain data of the given classes, by name. What is damaged is just made again."""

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
        return plain_data.decode(metadata["state"], arrays)

    def put(self, name: str, value: Any) -> None:
        if self._folder:
            arrays: dict[str, Any] = {}
            metadata = {"state": plain_data.encode(value, "state", arrays)}
            with writing_checkpoint(self._folder):
                path = self._folder / f"{name}.npz"
                write_archive(path, "checkpoint", FORMAT_VERSION, metadata, arrays)


class Logbook:
    def __init__(
        self,
        executors: Callable[[], Sequence[Executor]],
        shelf: Shelf,
        observer: Observer,
        seconds_left: Callable[[], float],
    ):
        self._seconds_left = seconds_left
        self._executors, self._shelf, self._observer = executors, shelf, observer
        self._pilot, self._reported_at = Pilot(stage="", progress=0), 0.0

    def run(self, stage: str, reach: float, tasks: Mapping[str, Task]) -> list[Any]:
        """The results in order. This stage covers `reach` of what is left of the pilot."""
        began = self._pilot.progress

        def tick(share: float) -> None:
            if self._observer.should_stop():
                raise Interrupted
            if time.monotonic() - self._reported_at > _SECONDS_BETWEEN_REPORTS:
                self._report(progress=round(began + share * reach * (1 - began), 3))

        self._report(stage=stage)
        results = {name: self._shelf.get(name) for name in tasks}
        missing = {name: task for name, task in tasks.items() if results[name] is None}
        for name, results[name] in finish_all(missing, self._executors, tick):
            self._shelf.put(name, results[name])
        self._report(progress=round(began + reach * (1 - began), 3))
        return list(results.values())

    def allowance(self, share: float, tasks: int) -> float:
        """Seconds for each of so many tasks, if together they may take a share of what is left."""
        left = self._seconds_left()
        if math.isinf(left):
            return left
        # Never 0, which would mean no limit, but too little for a second step on any machine.
        return share * max(left, 1e-9) / math.ceil(max(tasks, 1) / max(len(self._executors()), 1))

    def note(self, stage: str, loss: float) -> None:
        noted = [*self._pilot.validation_losses, StageLoss(stage=stage, loss=loss)]
        self._report(validation_losses=noted)

    def close(self) -> None:
        self._report(stage="done", progress=1.0)

    def _report(self, **fields: Any) -> None:
        self._pilot, self._reported_at = self._pilot.model_copy(update=fields), time.monotonic()
        self._observer.preparing(self._pilot)
