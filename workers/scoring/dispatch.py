"""Run a saved model over blocks of rows on the workers, in order, as workers come and go."""

import io
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from distributed import Client

from promise.fitting.tasks import run_tasks
from promise.model.fitted import Model, load_model
from promise.training.observer import Interrupted, Observer
from workers.cluster.actor import Actor, Payload
from workers.cluster.actor_pool import ActorPool, Member
from workers.cluster.executors import RemoteExecutor, WorkerExecutors
from workers.cluster.live_workers import LiveWorkers

Block = TypeVar("Block")
Result = TypeVar("Result")

# One block to work on and one on its way, so that no worker waits for the network.
_BLOCKS_PER_WORKER = 2
# A worker hangs if a block takes this long, and this many times longer than any block before.
HANG_SECONDS = 30.0
_HANG_RATIO = 10


def map_blocks(
    task: Callable[[Model, Block], Result],
    model_file: Path,
    blocks: Iterable[Block],
    *,
    client: Client | None,
    observer: Observer,
) -> Generator[Result, None, None]:
    """`task(model, block)` for each block, in order. Without a client, in this process.

    `task` is pickled once for each worker, so it must be importable there. A lost worker's blocks
    are run again elsewhere, and only a few blocks are held at a time. Raises `Interrupted` when
    the observer says to stop.
    """
    blocks = _until_stopped(blocks, observer)
    if client is None:
        yield from map(partial(task, load_model(model_file)), blocks)
        return
    job = Payload((task, model_file.read_bytes()))
    with (
        closing(LiveWorkers(client)) as live,
        closing(ActorPool(client, live, job, observer, ModelActor)) as pool,
    ):
        executors = WorkerExecutors(pool, partial(_BlockExecutor, _Pace()), _BLOCKS_PER_WORKER)
        early: dict[int, Result] = {}
        turn = 0
        for number, (result,) in run_tasks(enumerate(blocks), executors, lambda _: None):
            early[number] = result
            while turn in early:
                yield early.pop(turn)
                turn += 1


def _until_stopped(blocks: Iterable[Block], observer: Observer) -> Iterator[Block]:
    for block in blocks:
        if observer.should_stop():
            raise Interrupted
        yield block


class ModelActor(Actor):
    def prepare(self, *job: Any) -> None:
        self._task, self._model = job[0], load_model(io.BytesIO(job[1]))

    def answer(self, request: Any) -> tuple[Any]:
        return (self._task(self._model, request),)


class _Pace:
    """The longest that any block has taken; None until one is done."""

    seconds: float | None = None


class _BlockExecutor(RemoteExecutor):
    def __init__(self, pace: _Pace, pool: ActorPool, member: Member):
        super().__init__(pool, member)
        self._pace = pace

    def begin(self, task: Any) -> None:
        super().begin(task)
        began, pace = time.monotonic(), self._pace

        def record(call: Future[Any]) -> None:
            if not (call.cancelled() or call.exception()):
                pace.seconds = max(pace.seconds or 0.0, time.monotonic() - began)

        self.call.add_done_callback(record)

    def hangs(self, waited: float) -> bool:
        # A slow model is no hang, so some block must have been done sooner.
        longest = self._pace.seconds
        is_slow = longest is not None and waited > max(HANG_SECONDS, _HANG_RATIO * longest)
        return is_slow or self._member not in self._pool.members()
