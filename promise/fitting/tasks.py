"""Tasks, each done whole by one executor, so that the number of executors changes nothing."""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from promise.contract.errors import PromiseError

# Takes the share of a task that is done. It raises if the task is no longer wanted.
Tick = Callable[[float], None]
# Takes what its executor holds, such as a sample of the rows.
Task = Callable[[Any, Tick], Any]
Key = TypeVar("Key")

_MOST_ATTEMPTS = 12
_PAUSE = 0.005


class Status(NamedTuple):
    """`result` is None until the task is done."""

    progress: float
    result: Any = None


class Dropped(Exception):
    """The task will not be finished where it was, and must begin again."""


class Executor(Protocol):
    def begin(self, task: Any) -> None: ...

    def status(self) -> Status:
        """Waits a moment for the result, so that asking again at once costs little."""


class ThreadExecutor:
    """Works in a thread, and gives a task up that nobody has asked about for `timeout` seconds."""

    def __init__(self, context: Any, timeout: float = np.inf):
        self._context, self._timeout = context, timeout
        self._thread: threading.Thread | None = None
        self._status, self._asked_at = Status(0.0), 0.0
        self._error: Exception | None = Dropped()

    def begin(self, task: Task) -> None:
        self._drop()
        self._status, self._error, self._asked_at = Status(0.0), None, time.monotonic()
        self._thread = threading.Thread(target=self._work, args=[task], daemon=True)
        self._thread.start()

    def status(self, wait: float = _PAUSE) -> Status:
        self._asked_at = time.monotonic()
        if thread := self._thread:
            thread.join(wait)
        if self._error:
            raise self._error
        return self._status

    def close(self) -> None:
        """Let go of the context, which a result or an error's frames may hold too."""
        self._drop()
        self._context, self._status, self._error = None, Status(0.0), Dropped()

    def _drop(self) -> None:
        thread, self._thread = self._thread, None
        if thread:
            thread.join()

    def _work(self, task: Task) -> None:
        def tick(progress: float) -> None:
            forgotten = time.monotonic() - self._asked_at > self._timeout
            if forgotten or self._thread is not threading.current_thread():
                raise Dropped
            self._status = Status(max(progress, self._status.progress))

        try:
            with np.errstate(over="ignore", invalid="ignore"):
                self._status = Status(1.0, task(self._context, tick))
        except Exception as error:
            self._error = error


def run_tasks(
    tasks: Iterable[tuple[Key, Any]], executors: Callable[[], Sequence[Executor]], tick: Tick
) -> Iterator[tuple[Key, Any]]:
    """Each task's key and result, as they are done. A task is taken only when it can begin.

    `tick` gets the number of tasks done, counting the parts of those under way.
    """
    fresh, dropped = iter(tasks), deque[tuple[Key, Any]]()
    busy: dict[Executor, tuple[Key, Any]] = {}
    progress: dict[Key, float] = {}
    attempts, done, has_more = Counter[Key](), 0, True
    while has_more or dropped or busy:
        for executor in executors() if has_more or dropped else ():
            if executor not in busy and (
                entry := dropped.popleft() if dropped else next(fresh, None)
            ):
                busy[executor] = entry
                executor.begin(entry[1])
            has_more = has_more and executor in busy
        if busy:
            tick(done + sum(progress.values()))
        elif has_more or dropped:
            time.sleep(_PAUSE)
        for executor, (key, _) in busy.items():
            try:
                progress[key], result = executor.status()
            except Dropped:
                attempts[key] += 1
                give_up_after(attempts[key])
                dropped.append(busy.pop(executor))
                break
            if result is not None:
                del busy[executor], progress[key]
                done += 1
                yield key, result
                break


def give_up_after(losses: int) -> None:
    if losses >= _MOST_ATTEMPTS:
        raise PromiseError(
            f"{losses} workers in a row were lost on the same work. They may be running out of "
            "memory.",
            code="workers_lost",
        )
