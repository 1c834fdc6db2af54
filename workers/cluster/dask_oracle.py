"""The oracle whose shards are actors on Dask workers."""

import time
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

from promise.contract.errors import PromiseError
from promise.data.sampling import Selection
from promise.data.source import RowSource
from promise.oracle.base import Answer, Oracle, PerRow, Question, Shared
from promise.oracle.objective import Objective
from promise.planning.step_timing import StepTiming
from workers.cluster.actor import Parcel
from workers.cluster.crew import Crew, Member, WorkerLost

# A worker hangs if it takes this long, and this many times longer than a peer with as many rows.
HANG_SECONDS = 15.0
_HANG_RATIO = 10
_MOST_TAKEOVERS = 12


class DaskOracle(Oracle):
    def __init__(
        self,
        objective: Objective,
        source: RowSource,
        crew: Crew,
        timing: StepTiming,
        most_workers: int | None = None,
    ):
        super().__init__(objective, source)
        self._crew, self._timing, self._most_workers = crew, timing, most_workers
        self._salt = uuid.uuid4()

    def ask(
        self,
        question: Question[PerRow, Shared, Answer],
        selection: Selection,
        per_row: PerRow,
        *shared: Shared.args,
        **named: Shared.kwargs,
    ) -> list[Answer]:
        return self._map(partial(question, **named), selection, per_row, shared, _MOST_TAKEOVERS)

    def close(self) -> None:
        self._crew.close()

    def _map(
        self, question: Callable, selection: Selection, per_row: Any, shared: tuple, takeovers: int
    ) -> list[Any]:
        if not takeovers:
            raise PromiseError(
                f"{_MOST_TAKEOVERS} workers in a row were lost on the same rows. They may be "
                "running out of memory.",
                code="workers_lost",
            )
        members = self._members_for(selection)
        parts, calls, start = [], [], 0
        for member, part in zip(members, selection.divide(len(members)), strict=False):
            values = None if per_row is None else per_row[start : start + part.rows]
            start += part.rows
            parts.append((part, values))
            calls.append(self._send(member, Parcel((question, (part, values, *shared)))))
        replies = self._gather(members, calls)
        results = []
        for (part, values), reply in zip(parts, replies, strict=True):
            if reply is None:
                results += self._map(question, part, values, shared, takeovers - 1)
            else:
                results.append(reply.open())
        return results

    def _members_for(self, selection: Selection) -> list[Member]:
        """Where a few are enough, a job keeps to the same few, and other jobs pick others."""
        members = self._crew.members()
        count = self._timing.useful_workers(selection.rows, len(members[: self._most_workers]))
        if count == len(members):
            return members
        return sorted(members, key=lambda member: hash((self._salt, member.address)))[:count]

    def _send(self, member: Member, parcel: Parcel) -> Any:
        try:
            return member.actor.compute(parcel)
        except RuntimeError as error:  # Dask already knows that the worker is gone.
            self._crew.dismiss(member, error)
            return None

    def _gather(self, members: list[Member], calls: list[Any]) -> list[Parcel | None]:
        began = time.monotonic()
        first_reply: float | None = None

        def overdue() -> bool:
            nonlocal first_reply
            waited = time.monotonic() - began
            if first_reply is None and any(call and call.done() for call in calls):
                first_reply = waited
            return first_reply is not None and waited > max(HANG_SECONDS, _HANG_RATIO * first_reply)

        replies: list[Parcel | None] = []
        for member, call in zip(members, calls, strict=False):
            try:
                replies.append(self._crew.result(member, call, overdue) if call else None)
            except WorkerLost as lost:
                self._crew.dismiss(member, lost)
                replies.append(None)
        return replies
