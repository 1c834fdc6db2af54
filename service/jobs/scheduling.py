"""Which queued job starts next, and which running one makes way for it.

Higher priorities go first, then shorter lengths, then those that have waited longest. A length is
estimated at submission, and corrected if the job runs on. docs/serving.md has the rules in full.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from service.storage.database import Database
from service.storage.tables import JobRow, Length, now

# The most turns that a job of each length but the last may take.
_LIMITS = 1, 6, 60
# After so many turns of waiting for shorter jobs, a job starts next.
_PATIENCE = 6
# A turn lasts this many times what the last pause wasted, so that pauses cost little in all.
_TURN_PER_LOSS = 3


class Entry(NamedTuple):
    """The little of a job that orders it, since every look at a queued job reads all of these."""

    id: str
    running: bool
    runnable: bool
    priority: int
    length: Length
    queued_at: datetime
    paused_at: datetime | None

    @property
    def rank(self) -> tuple[bool, int, int, datetime]:
        return not self.runnable, -self.priority, self.length, self.queued_at


def active_entries(database: Database) -> list[Entry]:
    found = database.execute(
        "SELECT jobs.id, jobs.status = 'running', datasets.status IS NOT 'importing', "
        "json_extract(jobs.details, '$.spec.priority', '$.length', '$.queued_at', '$.paused_at') "
        "FROM jobs LEFT JOIN datasets ON datasets.id = dataset_id "
        "WHERE jobs.status IN ('queued', 'running') ORDER BY jobs.number"
    )
    entries = []
    for job_id, running, runnable, details in found:
        priority, length, queued_at, paused_at = json.loads(details)
        times = datetime.fromisoformat(queued_at), paused_at and datetime.fromisoformat(paused_at)
        length = Length.MEDIUM if length is None else Length(length)
        entries.append(Entry(job_id, running, runnable, priority or 0, length, *times))
    return entries


@dataclass(frozen=True)
class Scheduler:
    """`turn_seconds` is the least time that a job runs before it can be paused."""

    turn_seconds: float

    @property
    def _patience(self) -> float:
        return _PATIENCE * self.turn_seconds

    def length_of(self, seconds: float) -> Length:
        return Length(sum(seconds > limit * self.turn_seconds for limit in _LIMITS))

    def order(self, active: Sequence[Entry]) -> list[Entry]:
        """The queued ones, in the order in which they would start."""
        queued = sorted((entry for entry in active if not entry.running), key=lambda e: e.rank)
        peers = [e for e in active if queued and e.runnable and e.priority == queued[0].priority]
        for length in (Length.MEDIUM, Length.LONG, Length.VERY_LONG):
            if overdue := self._overdue([entry for entry in peers if entry.length == length]):
                queued.remove(overdue)
                queued.insert(0, overdue)
        return queued

    def to_pause(
        self, queued: Sequence[Entry], pausable: Sequence[Entry], stopping: int
    ) -> list[str]:
        """One for each queued job that outranks it, after those that `stopping` jobs let in."""
        waiting = sorted(entry.rank for entry in queued)[stopping:]
        last_first = sorted(pausable, key=lambda entry: entry.rank, reverse=True)
        pairs = zip(waiting, last_first, strict=False)
        return [entry.id for rank, entry in pairs if rank < entry.rank]

    def has_had_its_turn(self, job: JobRow, seconds: float) -> bool:
        """For a job that has been running for `seconds`. One that is nearly done may finish."""
        nearly_done = 0 < (job.seconds_left or 0) < self.turn_seconds
        moving = job.advanced_at and (now() - job.advanced_at).total_seconds() < self.turn_seconds
        return seconds >= job.turn_seconds and not (nearly_done and moving)

    def length_now(self, job: JobRow, seconds: float) -> Length:
        # With a tolerance, `seconds_left` runs to a cap on epochs that is rarely met.
        left = 0 if (job.resolved or {}).get("tolerance") else job.seconds_left or 0
        seen = self.length_of(job.run_seconds + seconds + left)
        # Estimates are rough, so within a minute like jobs keep their order.
        return max(seen, job.length) if seen > Length.MEDIUM else job.length

    def length_to_beat(self, length: Length, seconds: float) -> Length:
        """Jobs of minutes would leave a very long one too little, unless its turn grew to match."""
        is_early = seconds < _LIMITS[-1] * self.turn_seconds / 2
        return min(length, Length.LONG) if is_early else length

    def next_turn(self, job: JobRow) -> float:
        """At least half of a short pause, so that it keeps a third of a busy server."""
        paused = (now() - job.paused_at).total_seconds() if job.paused_at else 0
        # Time lost to a fault, such as absent workers, must not buy a turn of hours.
        repayment = _TURN_PER_LOSS * min(job.lost_seconds, job.turn_seconds)
        return max(self.turn_seconds, min(paused, self._patience) / 2, repayment)

    def _overdue(self, alike: Sequence[Entry]) -> Entry | None:
        """The oldest of these, if none of them has run for a long time."""
        if not alike or any(entry.running for entry in alike):
            return None
        oldest = min(alike, key=lambda entry: entry.queued_at)
        since = max([oldest.queued_at, *(entry.paused_at for entry in alike if entry.paused_at)])
        return oldest if (now() - since).total_seconds() >= self._patience else None
