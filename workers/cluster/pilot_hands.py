"""A pilot's tasks on Dask workers, in threads that leave a worker free to answer."""

import time
from typing import Any

from threadpoolctl import threadpool_limits

from promise.contract.errors import PromiseError
from promise.pilot.errands import Dropped, Hand, Status, Task, ThreadHand
from promise.pilot.sample import Sample
from workers.cluster.actor import Parcel, parcelled, version
from workers.cluster.crew import Crew, Member, WorkerLost

# A task stops by itself this long after its job was cancelled or its engine died.
_PATIENCE_SECONDS = 10.0
# Another job's sketch may hold the worker's actors up, but not for this long.
_ANSWER_SECONDS = 120.0


class PilotActor:
    def __init__(self) -> None:
        self._hand: ThreadHand | None = None

    def version(self) -> str:
        return version()

    def load(self, parcel: Parcel) -> Parcel:
        rows, loss, count = parcel.content
        try:
            self._hand = ThreadHand(Sample(loss, count, rows.open()), _PATIENCE_SECONDS)
        except PromiseError as error:
            return Parcel(error=error.to_json())
        # A worker has one core to itself, and results must not depend on its settings.
        threadpool_limits(1, "blas")
        return Parcel()

    def compute(self, parcel: Parcel) -> Parcel:
        """Begin the parcel's task, or else give the status: None if the task was dropped."""

        def answer() -> Status | None:
            assert self._hand
            try:
                if parcel.content:
                    self._hand.begin(parcel.content)
                    return None
                return self._hand.status()
            except Dropped:
                return None

        return parcelled(answer)


class WorkerHands:
    def __init__(self, crew: Crew):
        self._crew = crew
        self._hands: dict[Member, Hand] = {}

    def __call__(self) -> list[Hand]:
        members = self._crew.members()
        self._hands = {m: self._hands.get(m) or _WorkerHand(self._crew, m) for m in members}
        return list(self._hands.values())


class _WorkerHand:
    def __init__(self, crew: Crew, member: Member):
        self._crew, self._member = crew, member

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
            call = self._member.actor.compute(Parcel(task))
            reply = self._crew.result(
                self._member, call, lambda: time.monotonic() - began > _ANSWER_SECONDS
            )
        except (RuntimeError, WorkerLost) as lost:
            self._crew.dismiss(self._member, lost)
            raise Dropped from lost
        return reply.open()
