"""Executors on Dask workers. A long task runs in a thread, so that its worker can still answer."""

import asyncio
import time
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from promise.fitting.tasks import Dropped, Executor, Status, Task, ThreadExecutor
from workers.cluster.actor import Actor, Payload
from workers.cluster.actor_pool import ActorPool, Member, WorkerLost

# A task stops by itself this long after its job was cancelled or its engine died.
_ABANDONED_SECONDS = 10.0
# Another job's sketch may hold the worker's actors up, but not for this long.
_ANSWER_SECONDS = 120.0
# A poll returns when its task ends, or after this long.
_POLL_SECONDS = 0.05


class WorkerExecutors:
    """Lists `each` executors for every live worker."""

    def __init__(
        self, pool: ActorPool, make: Callable[[ActorPool, Member], Executor], each: int = 1
    ):
        self._pool, self._make, self._each = pool, make, each
        self._executors: dict[tuple[int, Member], Executor] = {}

    def __call__(self) -> list[Executor]:
        members, known = self._pool.members(), self._executors
        slots = [(slot, member) for slot in range(self._each) for member in members]
        self._executors = {key: known.get(key) or self._make(self._pool, key[1]) for key in slots}
        return list(self._executors.values())


class RemoteExecutor:
    """Sends a task to an actor's `answer`. Its status waits for the reply."""

    _method = "compute"

    def __init__(self, pool: ActorPool, member: Member):
        self._pool, self._member = pool, member

    def begin(self, task: Any) -> None:
        self.call = self._member.actor.call(self._method, Payload(task))

    def status(self) -> Status:
        began = time.monotonic()
        try:
            reply = self._pool.result(
                self._member, self.call, lambda: self.hangs(time.monotonic() - began)
            )
        except WorkerLost as lost:
            self._pool.remove(self._member, lost)
            raise Dropped from lost
        return Status(1.0, reply.open())

    def hangs(self, waited: float) -> bool:
        return waited > _ANSWER_SECONDS


class TaskExecutor(RemoteExecutor):
    """Polls a `TaskActor`."""

    _method = "poll"

    def status(self) -> Status:
        if (status := super().status().result) is None:
            raise Dropped
        if status.result is None:
            self.begin(None)
        return status


class TaskActor(Actor):
    def prepare(self, *job: Any) -> None:
        rows, hold = job
        self._executor = ThreadExecutor(hold(rows.open()), _ABANDONED_SECONDS)
        self._held.callback(self._executor.close)
        # A worker has one core to itself, and results must not depend on its settings.
        threadpool_limits(1, "blas")

    async def poll(self, payload: Payload) -> Payload:
        """It waits in a thread of its own, since all of a worker's actors share one."""
        return await asyncio.to_thread(self.compute, payload)

    def answer(self, request: Task | None) -> Status | None:
        """Begins any task, and gives the status: None if the task was dropped."""
        if request:
            self._executor.begin(request)
        try:
            return self._executor.status(_POLL_SECONDS)
        except Dropped:
            return None
