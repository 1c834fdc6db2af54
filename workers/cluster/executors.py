"""A pilot's tasks on Dask workers, in threads that leave a worker free to answer."""

import time
from typing import Any

from threadpoolctl import threadpool_limits

from promise.contract.errors import PromiseError
from promise.fitting.tasks import Dropped, Executor, Status, Task, ThreadExecutor
from promise.pilot.sample import Sample
from workers.cluster.actor import Payload, result_or_error, version
from workers.cluster.actor_pool import ActorPool, Member, WorkerLost

# A task stops by itself this long after its job was cancelled or its engine died.
_PATIENCE_SECONDS = 10.0
# Another job's sketch may hold the worker's actors up, but not for this long.
_ANSWER_SECONDS = 120.0


class TaskActor:
    def __init__(self) -> None:
        self._executor: ThreadExecutor | None = None

    def version(self) -> str:
        return version()

    def load(self, payload: Payload) -> Payload:
        rows, loss, count = payload.content
        try:
            self._executor = ThreadExecutor(Sample(loss, count, rows.open()), _PATIENCE_SECONDS)
        except PromiseError as error:
            return Payload(error=error.to_json())
        # A worker has one core to itself, and results must not depend on its settings.
        threadpool_limits(1, "blas")
        return Payload()

    def compute(self, payload: Payload) -> Payload:
        """Begin the parcel's task, or else give the status: None if the task was dropped."""

        def answer() -> Status | None:
            assert self._executor
            try:
                if payload.content:
                    self._executor.begin(payload.content)
                    return None
                return self._executor.status()
            except Dropped:
                return None

        return result_or_error(answer)


class WorkerExecutors:
    def __init__(self, pool: ActorPool):
        self._pool = pool
        self._executors: dict[Member, Executor] = {}

    def __call__(self) -> list[Executor]:
        members = self._pool.members()
        self._executors = {
            m: self._executors.get(m) or _WorkerExecutor(self._pool, m) for m in members
        }
        return list(self._executors.values())


class _WorkerExecutor:
    def __init__(self, pool: ActorPool, member: Member):
        self._pool, self._member = pool, member

    def begin(self, task: Task) -> None:
        self._call(task)

    def status(self) -> Status:
        status = self._call(None)
        if status is None:
            raise Dropped
        return status

    def _call(self, task: Task | None) -> Any:
        began = time.monotonic()
        try:
            call = self._member.actor.compute(Payload(task))
            reply = self._pool.result(
                self._member, call, lambda: time.monotonic() - began > _ANSWER_SECONDS
            )
        except (RuntimeError, WorkerLost) as lost:
            self._pool.remove(self._member, lost)
            raise Dropped from lost
        return reply.open()
