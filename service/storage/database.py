"""SQLite, shared by the web process, engines and importers."""

import json
import sqlite3
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Generic, TypeVar

from promise.contract.errors import PromiseError, require_known_version
from promise.contract.records import Point
from service.storage.tables import FORMAT_VERSION, MIGRATIONS, DatasetRow, JobRow, ScoringRow

Row = TypeVar("Row", DatasetRow, JobRow, ScoringRow)


class Database:
    """Each thread gets its own connection. Readers never wait, thanks to the write-ahead log.

    A writer waits `lock_seconds` for another. The default lets work outlast a suspended server.
    """

    def __init__(
        self,
        path: Path,
        before_write: Callable[[], None] = lambda: None,
        lock_seconds: float = 24 * 3600,
    ):
        self._path = path
        self._lock_seconds = lock_seconds
        self._log_holds_secrets = True  # an earlier server may have died before it could erase them
        self._before_write = before_write
        self._local = threading.local()
        self.datasets = Table(self, "datasets", DatasetRow, ("name",))
        self.jobs = Table(self, "jobs", JobRow, ("dataset_id", "idempotency_key"))
        self.scorings = Table(self, "scorings", ScoringRow, ("folder",))

    def prepare(self) -> None:
        """Create the tables, or bring older ones up to date, all at once or not at all."""
        self._before_write()
        try:
            self._path.touch(mode=0o600)
            (version,) = self.execute("PRAGMA user_version").fetchone()
            require_known_version(f"The database {self._path}", version, FORMAT_VERSION)
            self.execute("PRAGMA journal_mode = WAL")
            if steps := "".join(MIGRATIONS[version:]):
                self._connection().executescript(
                    f"BEGIN; {steps} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
                )
        except (sqlite3.DatabaseError, OSError) as error:
            raise PromiseError(f"Cannot open the database {self._path}: {error}.") from error

    def execute(self, statement: str, *values: Any) -> sqlite3.Cursor:
        return self._connection().execute(statement, values)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Nobody else writes between this block's reads and its writes. Blocks may nest."""
        connection = self._connection()
        if connection.in_transaction:
            yield
            return
        self._before_write()
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            yield

    def add_point(self, job_id: str, point: Point) -> None:
        self.execute(
            "INSERT INTO points VALUES (?, ?, ?)", job_id, point.seq, point.model_dump_json()
        )

    def points(self, job_id: str, after: int, limit: int) -> list[Point]:
        found = self.execute(
            "SELECT point FROM points WHERE job_id = ? AND seq > ? ORDER BY seq LIMIT ?",
            *(job_id, after, limit),
        )
        return [Point.model_validate_json(text) for (text,) in found]

    def last_point(self, job_id: str, up_to_step: int = 2**63 - 1) -> Point | None:
        found = self.execute(
            "SELECT point FROM points WHERE job_id = ? AND json_extract(point, '$.step') <= ? "
            "ORDER BY seq DESC LIMIT 1",
            *(job_id, up_to_step),
        )
        return next((Point.model_validate_json(text) for (text,) in found.fetchall()), None)

    def secrets_dropped(self) -> None:
        """Call this after the commit. The write-ahead log still has the rows as they were."""
        self._log_holds_secrets = True
        self.erase_dropped_secrets()

    def erase_dropped_secrets(self) -> None:
        """Empty the log. An open reader or a full disk prevents that, until the next call."""
        if not self._log_holds_secrets:
            return
        self._log_holds_secrets = False
        try:
            with closing(sqlite3.connect(self._path, timeout=0.25)) as connection:
                blocked = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
        except sqlite3.OperationalError:
            blocked = True
        if blocked:
            self._log_holds_secrets = True

    def close(self) -> None:
        """Close this thread's connection; the others close when their threads end."""
        if connection := vars(self._local).pop("connection", None):
            connection.close()

    def _connection(self) -> sqlite3.Connection:
        if not hasattr(self._local, "connection"):
            connection = sqlite3.connect(self._path, self._lock_seconds, isolation_level=None)
            connection.row_factory = sqlite3.Row
            connection.execute("PRAGMA foreign_keys = ON")
            connection.execute("PRAGMA secure_delete = ON")
            # SQLite's own `lower` knows only ASCII.
            connection.create_function("casefold", 1, lambda text: text and text.casefold())
            self._local.connection = connection
        return self._local.connection


class Table(Generic[Row]):
    """Fields that we search by have columns; the rest of a row is the JSON in `details`.

    Keyword names become SQL, so they must be literals. Values are always bound.
    """

    def __init__(self, database: Database, name: str, row: type[Row], searched: tuple[str, ...]):
        self._database = database
        self._name = name
        self._row: type[Row] = row
        self._columns = ("number", "id", "status", *searched)

    def find(self, **equal: str) -> Row | None:
        return next(iter(self.all(**equal)), None)

    def all(self, **equal: str) -> list[Row]:
        """Oldest first."""
        condition = " AND ".join(f"{column} = ?" for column in equal)
        return self._select(f"{condition or 1} ORDER BY number", *equal.values())

    def page(
        self, cursor: str | None, limit: int, conditions: Mapping[str, Any] | None = None
    ) -> tuple[list[Row], str | None]:
        """Newest first, and the cursor of the next page if there is one.

        `conditions` maps SQL with one `?` to its value.
        """
        wanted = {"number < ?": int(cursor) if cursor else 2**63 - 1, **(conditions or {})}
        clause = f"{' AND '.join(wanted)} ORDER BY number DESC LIMIT ?"
        rows = self._select(clause, *wanted.values(), limit + 1)
        return rows[:limit], str(rows[limit - 1].number) if len(rows) > limit else None

    def sorted_page(
        self, order: str, cursor: str | None, limit: int, conditions: Mapping[str, Any]
    ) -> tuple[list[Row], str | None]:
        """Like `page`, but its cursor counts rows, so rows that change may shift the pages."""
        start = int(cursor or 0)
        clause = f"{' AND '.join(conditions) or 1} ORDER BY {order}, number DESC LIMIT ? OFFSET ?"
        rows = self._select(clause, *conditions.values(), limit + 1, start)
        return rows[:limit], str(start + limit) if len(rows) > limit else None

    def count(self, status: str) -> int:
        statement = f"SELECT count(*) FROM {self._name} WHERE status = ?"
        return self._database.execute(statement, status).fetchone()[0]

    def save(self, row: Row) -> Row:
        columns = (*self._columns, "details")
        with self._database.transaction():
            self._database.execute(
                f"INSERT INTO {self._name} ({', '.join(columns)}) "
                f"VALUES ({', '.join('?' * len(columns))}) ON CONFLICT (number) DO UPDATE SET "
                + ", ".join(f"{column} = excluded.{column}" for column in columns[2:]),
                *(getattr(row, column) for column in self._columns),
                row.model_dump_json(exclude=set(self._columns)),
            )
        return row

    def update(self, row_id: str, **fields: Any) -> None:
        with self._database.transaction():
            if row := self.find(id=row_id):
                self.save(row.model_copy(update=fields))

    def delete(self, row_id: str) -> None:
        with self._database.transaction():
            self._database.execute(f"DELETE FROM {self._name} WHERE id = ?", row_id)

    def _select(self, clause: str, *values: Any) -> list[Row]:
        found = self._database.execute(f"SELECT * FROM {self._name} WHERE {clause}", *values)
        return [self._row(**json.loads(row["details"]), **row) for row in found]
