"""A pilot's tasks, each done whole by one hand, so that the number of hands changes nothing."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from promise.contract.errors import PromiseError
from promise.pilot.sample import Sample, Tick

Task = Callable[[Sample, Tick], Any]

_MOST_ATTEMPTS = 12
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.001, 0.05


class Status(NamedTuple):
    """`result` is None until the task is done."""

    progress: float
    result: Any = None


class Dropped(Exception):
    """The task will not be finished where it was, and must begin again."""


class Executor(Protocol):
    def begin(self, task: Task) -> None: ...

    def status(self) -> Status: ...


class ThreadExecutor:
    """Works in a thread, and gives a task up that nobody has asked about for `patience` seconds."""

    def __init__(self, sample: Sample, patience: float = np.inf):
        self._sample, self._patience = sample, patience
        self._thread: threading.Thread | None = None
        self._status, self._asked_at = Status(0.0), 0.0
        self._error: Exception | None = Dropped()

    def begin(self, task: Task) -> None:
        self.drop()
        self._status, self._error, self._asked_at = Status(0.0), None, time.monotonic()
        self._thread = threading.Thread(target=self._work, args=[task], daemon=True)
        self._thread.start()

    def status(self) -> Status:
        self._asked_at = time.monotonic()
        if self._error:
            raise self._error
        return self._status

    def drop(self) -> None:
        thread, self._thread = self._thread, None
        if thread:
            thread.join()

    def _work(self, task: Task) -> None:
        def tick(progress: float) -> None:
            forgotten = time.monotonic() - self._asked_at > self._patience
            if forgotten or self._thread is not threading.current_thread():
                raise Dropped
            self._status = Status(max(progress, self._status.progress))

        try:
            with np.errstate(over="ignore", invalid="ignore"):
                self._status = Status(1.0, task(self._sample, tick))
        except Exception as error:
            self._error = error


def finish_all(
    tasks: Mapping[str, Task], executors: Callable[[], Sequence[Executor]], tick: Tick
) -> Iterator[tuple[str, Any]]:
    """Each task's name and result, as they are done."""
    waiting, attempts, pause = list(tasks), Counter[str](), _SHORTEST_PAUSE
    busy: dict[Executor, str] = {}
    shares = dict.fromkeys(tasks, 0.0)
    while waiting or busy:
        idle = (
            [executor for executor in executors() if executor not in busy][: len(waiting)]
            if waiting
            else []
        )
        busy |= {executor: waiting.pop(0) for executor in idle}
        for executor, name in list(busy.items()):
            try:
                if executor in idle:
                    attempts[name] += 1
                    executor.begin(tasks[name])
                shares[name], result = executor.status()
            except Dropped:
                _give_up_after(attempts[name])
                waiting.append(busy.pop(executor))
                continue
            if result is not None:
                pause = _SHORTEST_PAUSE
                yield busy.pop(executor), result
        tick(sum(shares.values()) / len(shares))
        time.sleep(pause)
        pause = min(1.25 * pause, _LONGEST_PAUSE)


def _give_up_after(attempts: int) -> None:
    if attempts >= _MOST_ATTEMPTS:
        raise PromiseError(
            f"{attempts} workers in a row were lost on the same part of the pilot. They may be "
            "running out of memory.",
            code="workers_lost",
        )
