"""What the database holds: the public records, plus what only the service needs."""

from datetime import UTC, datetime
from enum import IntEnum
from typing import Any, Self

from pydantic import BaseModel, Field

from promise.contract.records import Dataset, Job, Scoring

_VERSION_1 = """
CREATE TABLE datasets (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL UNIQUE,
    status TEXT NOT NULL,
    details TEXT NOT NULL
);
CREATE TABLE jobs (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    status TEXT NOT NULL,
    dataset_id TEXT NOT NULL,
    idempotency_key TEXT UNIQUE,
    details TEXT NOT NULL
);
CREATE INDEX jobs_by_status ON jobs (status);
CREATE TABLE points (
    job_id TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    seq INTEGER NOT NULL,
    point TEXT NOT NULL,
    PRIMARY KEY (job_id, seq)
) WITHOUT ROWID;
"""
_VERSION_2 = """
CREATE TABLE scorings (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    status TEXT NOT NULL,
    folder TEXT NOT NULL UNIQUE,
    details TEXT NOT NULL
);
CREATE INDEX scorings_by_status ON scorings (status);
"""
# MIGRATIONS[n] makes version n + 1 from version n. A released one never changes.
MIGRATIONS = (_VERSION_1, _VERSION_2)
FORMAT_VERSION = len(MIGRATIONS)


class Attempted(BaseModel):
    """Work whose process may die. A start is counted beforehand, as the server may die with it.

    `attempts` are the starts since the work got to `attempted_from` or last ended in good order.
    """

    attempts: int = 0
    attempted_from: float = 0

    def begin_attempt(self, reached: float = 0) -> None:
        self.attempts = self.deaths_at(reached) + 1
        self.attempted_from = reached

    def deaths_at(self, reached: float = 0) -> int:
        """While it has no process: how many in a row have died without getting any further."""
        return self.attempts if reached == self.attempted_from else 0


class DatasetRow(Dataset, Attempted):
    number: int | None = None
    # Names the store and the upload. A name that is used again gets a new id.
    id: str
    # May hold credentials, so it is dropped once the import ends.
    request: dict[str, Any] | None = None
    uploaded: bool = False


class QueuedRow(Attempted):
    """Work that waits its turn for a process."""

    number: int | None = None
    status: str
    queued_at: datetime
    cancel_requested: bool = False
    # When it last got further, or else left the queue. Restarts of its process leave this alone.
    advanced_at: datetime | None = None

    @property
    def active(self) -> bool:
        return self.status in ("queued", "running")

    def end(self, status: Any, **fields: Any) -> Self:
        idle = {"seconds_left": None, "waiting_for": None, "cancel_requested": False}
        times = {"advanced_at": None, "finished_at": now()}
        return self.model_copy(update={**idle, **times, "status": status, **fields})


class Length(IntEnum):
    """Of a job. One that could not be estimated is MEDIUM."""

    SHORT = 0
    MEDIUM = 1
    LONG = 2
    VERY_LONG = 3


class JobRow(Job, QueuedRow):
    dataset_id: str
    idempotency_key: str | None = None
    # What `resume` changed in the spec.
    amendments: dict[str, Any] = Field(default_factory=dict)
    # For scheduling: its length, its time in earlier processes, the least that
    # it may run in its latest one, and when it last made way for another job and at what cost.
    length: Length = Length.MEDIUM
    run_seconds: float = 0
    turn_seconds: float = 0
    paused_at: datetime | None = None
    lost_seconds: float = 0

    @property
    def reached(self) -> int:
        """Grows as long as the work advances."""
        # A search has no points. Its progress counts coarsely, since a repeat may add a little.
        return (self.result.seq if self.result else 0) + int(20 * self.progress)

    def end(self, status: Any, **fields: Any) -> Self:
        return super().end(status, place=None, paused_at=None, lost_seconds=0, **fields)


class ScoringRow(Scoring, QueuedRow):
    # The caller may choose the id, so files go by this instead.
    folder: str
    # `source` with its credentials. It is dropped once the scoring ends.
    location: str | None = None

    @property
    def reached(self) -> int:
        return self.rows

    def end(self, status: Any, **fields: Any) -> Self:
        return super().end(status, location=None, **fields)


def now() -> datetime:
    return datetime.now(UTC)
