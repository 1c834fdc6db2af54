"""The oracle whose shards are actors on Dask workers.

Every message costs this process time, so on a large cluster it calls one worker in each group.
That one passes the question on and merges the group's answers. Where such a relay fails, the
group is asked directly and merged in the same order, so the result is the same to the bit.

It does not use `run_tasks`: a step cannot afford polling, and a lost share is divided anew.
"""

import logging
import time
import uuid
from collections.abc import Callable
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from promise.fitting.tasks import give_up_after
from promise.oracle.base import Answer, Merge, Oracle, PerRow, Question
from promise.oracle.objective import Objective
from promise.planning.step_timing import StepTiming, group_size
from promise.rows.blocks import Array
from promise.rows.sampling import Selection
from promise.rows.source import RowSource
from workers.cluster.actor import Payload
from workers.cluster.actor_pool import ActorPool, Member, WorkerLost

_log = logging.getLogger(__name__)

# A worker hangs if it takes this long, and this many times longer than a peer with as many rows.
HANG_SECONDS = 15.0
_HANG_RATIO = 10
# Relays rest after a failure, twice as long each time, as workers may never reach each other.
_FIRST_REST_SECONDS = 5.0


class _Share(NamedTuple):
    member: Member
    question: Callable[..., Any]
    rows: Selection
    per_row: Any

    @property
    def payload(self) -> Payload:
        return Payload((self.question, (self.rows, self.per_row)))


class DaskOracle(Oracle):
    def __init__(
        self,
        objective: Objective,
        source: RowSource,
        pool: ActorPool,
        timing: StepTiming,
        most_workers: int | None = None,
    ):
        super().__init__(objective, source)
        self._pool, self._timing, self._most_workers = pool, timing, most_workers
        self._salt = uuid.uuid4()
        self._relays_from, self._rest_seconds = 0.0, _FIRST_REST_SECONDS
        self._expected: Selection | None = None
        self._numbered: tuple[Selection, Array] | None = None

    def ask(
        self, question: Question[PerRow, Answer], selection: Selection, per_row: PerRow
    ) -> list[Answer]:
        shares = self._shares(question, selection, per_row)
        return list(chain(*self._directly(shares)))

    def merged(
        self,
        merge: Merge[Answer],
        question: Question[PerRow, Answer],
        selection: Selection,
        per_row: PerRow,
    ) -> Answer:
        shares = self._shares(question, selection, per_row)
        size = group_size(len(shares))
        groups = [shares[start : start + size] for start in range(0, len(shares), size)]
        relays = size > 1 and time.monotonic() >= self._relays_from
        replies = self._relayed(merge, groups) if relays else [None] * len(groups)
        results = list(zip(groups, replies, strict=True))
        rest = iter(self._directly([s for group, reply in results if not reply for s in group]))
        return merge(
            [
                reply.open() if reply else merge(list(chain(*islice(rest, len(group)))))
                for group, reply in results
            ]
        )

    def expect(self, selection: Selection) -> None:
        self._expected = selection

    def row_numbers(self, selection: Selection) -> Array:
        if self._numbered and self._numbered[0] == selection:
            return self._numbered[1]
        return super().row_numbers(selection)

    def close(self) -> None:
        self._pool.close()

    def _shares(
        self, question: Callable[..., Any], selection: Selection, per_row: Any
    ) -> list[_Share]:
        members, shares, start = self._members_for(selection), [], 0
        for member, part in zip(members, selection.divide(len(members)), strict=False):
            stop = start + part.rows
            values, start = None if per_row is None else per_row[start:stop], stop
            shares.append(_Share(member, question, part, values))
        return shares

    def _members_for(self, selection: Selection) -> list[Member]:
        """Where a few are enough, a job keeps to the same few, and other jobs pick others."""
        members = self._pool.members()
        count = self._timing.useful_workers(selection.rows, len(members[: self._most_workers]))
        if count == len(members):
            return members
        return sorted(members, key=lambda member: hash((self._salt, member.address)))[:count]

    def _directly(self, shares: list[_Share], takeovers: int = 0) -> list[list[Any]]:
        """Each share's answer, or the answers of those who took it over."""
        give_up_after(takeovers)
        calls = [([share.member], "compute", share.payload) for share in shares]
        return [
            [reply.open()]
            if reply
            else list(chain(*self._directly(self._shares(*share[1:]), takeovers + 1)))
            for share, reply in zip(shares, self._exchange(calls, self._pool.remove), strict=True)
        ]

    def _relayed(self, merge: Merge[Any], groups: list[list[_Share]]) -> list[Payload | None]:
        def rest(member: Member, cause: Exception) -> None:
            _log.info("Worker %s could not relay (%s)", member.address, cause)
            if time.monotonic() >= self._relays_from:
                self._relays_from = time.monotonic() + self._rest_seconds
                self._rest_seconds *= 2

        calls = []
        for group in groups:
            # The last one relays: it begins on its own rows once the others have theirs.
            requests = [(share.member.actor.contact, share.payload) for share in group]
            calls.append(([share.member for share in group], "relay", Payload((merge, requests))))
        return self._exchange(calls, rest)

    def _exchange(
        self,
        messages: list[tuple[list[Member], str, Payload]],
        on_loss: Callable[[Member, Exception], None],
    ) -> list[Payload | None]:
        """Each message goes to the last of the members that its reply depends on."""
        calls = [last.actor.call(method, payload) for (*_, last), method, payload in messages]
        began = time.monotonic()
        first_reply: float | None = None

        def overdue(others: list[Member]) -> bool:
            nonlocal first_reply
            waited = time.monotonic() - began
            if first_reply is None and any(call.done() for call in calls):
                first_reply = waited
            if others and not set(others) <= set(self._pool.members()):
                return True
            return first_reply is not None and waited > max(HANG_SECONDS, _HANG_RATIO * first_reply)

        self._number_ahead()
        replies: list[Payload | None] = []
        for ((*others, member), _, _), call in zip(messages, calls, strict=True):
            try:
                replies.append(self._pool.result(member, call, partial(overdue, others)))
            except WorkerLost as lost:
                on_loss(member, lost)
                replies.append(None)
        return replies

    def _number_ahead(self) -> None:
        """While the workers compute."""
        expected, self._expected = self._expected, None
        if expected:
            self._numbered = expected, super().row_numbers(expected)
