import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from promise.contract.errors import PromiseError
from service.storage.database import Database
from service.storage.tables import FORMAT_VERSION

FORMATS = Path(__file__).parents[2] / "formats"


def copy_of(version, folder):
    return shutil.copy(FORMATS / f"database-v{version}.sqlite", folder / f"v{version}.sqlite")


def query(path, statement):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(statement).fetchall()


def prepare(path):
    with closing(Database(path)) as database:
        database.prepare()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_version_opens(tmp_path, version):
    with closing(Database(copy_of(version, tmp_path))) as database:
        database.prepare()
        dataset = database.datasets.find(name="simulated")
        job = database.jobs.find(idempotency_key="saved")
        points = database.points(job.id, after=0, limit=100)
        scorings = [(row.job, row.status, row.rows, row.keep) for row in database.scorings.all()]
    assert (dataset.status, dataset.train_rows, dataset.classes) == ("ready", 180, [0, 1])
    assert (job.status, job.dataset_id, job.resolved["epochs"]) == ("succeeded", dataset.id, 2)
    assert (points[0].step, points[-1].epoch, points[-1]) == (0, 2, job.result)
    assert scorings == ([(job.id, "succeeded", 3, [0])] if version > 1 else [])
    assert [step.l2 for step in job.path] == ([0.01, 1] if version > 1 else [])


def test_migrating_changes_no_row_and_gives_the_tables_of_a_new_file(tmp_path):
    def rows():
        return [query(old, f"SELECT * FROM {table}") for table in ("datasets", "jobs", "points")]

    old, new = copy_of(1, tmp_path), tmp_path / "new.sqlite"
    before = rows()
    for path in (old, old, new):
        prepare(path)
    assert rows() == before
    assert query(old, "PRAGMA user_version") == [(FORMAT_VERSION,)]
    layout = "SELECT name, sql FROM sqlite_master ORDER BY name"
    assert query(old, layout) == query(new, layout)
    assert query(copy_of(FORMAT_VERSION, tmp_path), layout) == query(new, layout)


def test_a_migration_that_fails_halfway_leaves_the_old_version(tmp_path):
    path = copy_of(1, tmp_path)
    query(path, "CREATE INDEX scorings_by_status ON jobs (status)")
    with pytest.raises(PromiseError, match="scorings_by_status"):
        prepare(path)
    assert query(path, "PRAGMA user_version") == [(1,)]
    assert query(path, "SELECT name FROM sqlite_master WHERE name = 'scorings'") == []


def test_a_newer_database_is_refused_by_name_and_left_alone(tmp_path):
    path = tmp_path / "promise.sqlite"
    with closing(sqlite3.connect(path)) as connection:
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    before = path.read_bytes()
    with (
        closing(Database(path)) as database,
        pytest.raises(
            PromiseError, match=f"promise.sqlite has format version {FORMAT_VERSION + 1}"
        ),
    ):
        database.prepare()
    assert path.read_bytes() == before
