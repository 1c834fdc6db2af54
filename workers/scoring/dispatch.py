"""Run a saved model over blocks of rows on the workers, in order, as workers come and go."""

import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from distributed import Client

from promise.contract.errors import PromiseError
from promise.model.fitted import Model, load_model
from promise.training.observer import Interrupted, Observer
from workers.cluster.actor import Payload
from workers.cluster.actor_pool import ActorPool, Member, WorkerLost
from workers.cluster.live_workers import LiveWorkers
from workers.scoring.actor import ModelActor

Block = TypeVar("Block")
Result = TypeVar("Result")

# One block to work on and one on its way, so that no worker waits for the network.
_BLOCKS_PER_WORKER = 2
# A worker hangs if a block takes this long, and this many times longer than any block before.
HANG_SECONDS = 30.0
_HANG_RATIO = 10
_MOST_ATTEMPTS = 12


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
    if client is None:
        model = load_model(model_file)
        for block in blocks:
            if observer.should_stop():
                raise Interrupted
            yield task(model, block)
        return
    job = Payload((task, model_file.read_bytes()))
    with (
        closing(LiveWorkers(client)) as live,
        closing(ActorPool(client, live, job, observer, ModelActor)) as pool,
    ):
        line = _Line(pool)
        for block in blocks:
            if observer.should_stop():
                raise Interrupted
            line.send(Payload(block))
            while line.is_full():
                yield line.receive()
        while line.sent:
            yield line.receive()


@dataclass
class _Sent:
    payload: Payload
    member: Member
    call: Any


class _Line:
    """The blocks that are out with the workers, oldest first."""

    def __init__(self, pool: ActorPool):
        self._pool = pool
        self.sent: deque[_Sent] = deque()
        self._longest = 0.0

    def is_full(self) -> bool:
        return len(self.sent) > _BLOCKS_PER_WORKER * len(self._pool.members())

    def send(self, payload: Payload) -> None:
        self.sent.append(self._hand_over(payload))

    def receive(self) -> Any:
        for _ in range(_MOST_ATTEMPTS):
            oldest = self.sent[0]
            try:
                reply = self._await(oldest)
            except WorkerLost as lost:
                self._pool.remove(oldest.member, lost)
                for place in range(len(self.sent)):
                    if self.sent[place].member is oldest.member:
                        self.sent[place] = self._hand_over(self.sent[place].payload)
            else:
                self.sent.popleft()
                return reply.open()
        raise PromiseError(
            f"The same rows cost {_MOST_ATTEMPTS} workers in a row. They may have too little "
            "memory for the model.",
            code="workers_lost",
        )

    def _hand_over(self, payload: Payload) -> _Sent:
        busy = Counter(sent.member.address for sent in self.sent if not sent.call.done())
        while True:
            member = min(self._pool.members(), key=lambda member: busy[member.address])
            try:
                return _Sent(payload, member, member.actor.compute(payload))
            except RuntimeError as error:  # Dask already knows that the worker is gone.
                self._pool.remove(member, error)

    def _await(self, sent: _Sent) -> Payload:
        began = time.monotonic()

        def overdue() -> bool:
            # A slow model is no hang, so some block must have been done sooner.
            bettered = self._longest > 0 or any(other.call.done() for other in self.sent)
            patience = max(HANG_SECONDS, _HANG_RATIO * self._longest)
            return bettered and time.monotonic() - began > patience

        reply = self._pool.result(sent.member, sent.call, overdue)
        self._longest = max(self._longest, time.monotonic() - began)
        return reply
