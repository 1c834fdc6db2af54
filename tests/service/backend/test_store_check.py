"""A store that the service's user may not use, as on an NFS volume that root owns."""

import errno
import os
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from service.settings import Settings
from service.storage.database import Database
from service.storage.home import Home
from service.storage.store_check import require_writable_store
from tests.live_server import LiveServer, environment
from tests.loopback import closed_port
from workers.store.chunks import ChunkFolder


@pytest.fixture
def unprivileged():
    """A prefix under which permissions hold, even for root."""
    if os.geteuid():
        return []
    if not shutil.which("setpriv"):
        pytest.skip("root ignores permissions unless setpriv takes that right away")
    return ["setpriv", "--bounding-set=-dac_override,-dac_read_search"]


def test_a_server_that_cannot_write_its_store_says_so_at_the_start(tmp_path, unprivileged):
    store = tmp_path / "store"
    store.mkdir(mode=0o555)
    server = LiveServer(tmp_path / "home", prefix=unprivileged, store=store, workers=0)
    with pytest.raises(RuntimeError, match=rf"Cannot write datasets to {store}.*fsGroup"), server:
        pass


def test_a_worker_that_cannot_read_the_store_says_so_at_the_start(tmp_path, unprivileged):
    (tmp_path / "store").mkdir(mode=0o000)
    with closed_port() as port:
        command = [sys.executable, "-m", "service.cli", "worker", f"tcp://127.0.0.1:{port}"]
        settings = environment(store=tmp_path / "store" / "datasets", workers=0)
        ended = subprocess.run(
            [*unprivileged, *command], env=settings, capture_output=True, text=True, timeout=60
        )
    (tmp_path / "store").chmod(0o700)
    assert ended.returncode
    assert "Cannot read datasets" in ended.stderr


def test_a_store_with_datasets_may_be_read_only(tmp_path, caplog, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.EROFS, "Read-only file system")

    caplog.set_level("WARNING", "service")
    home = Home(Settings(home=tmp_path))
    shutil.copyfile(Path(__file__).parents[2] / "formats/database-v1.sqlite", home.database)
    with closing(Database(home.database)) as database:
        database.prepare()
        require_writable_store(home, database)
        assert not caplog.text and not list((tmp_path / "datasets").iterdir())
        monkeypatch.setattr(ChunkFolder, "put", refuse)
        require_writable_store(home, database)
    assert "Read-only file system" in caplog.text
