import os
import tempfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from service.cli import main
from tests.live_server import LiveServer
from tests.loopback import closed_port, reply, serving, zipped_gzip
from tests.sample_files import write_sample_files
from workers.sources.fetch import PUBLISHED


@pytest.fixture(autouse=True)
def own_surroundings(tmp_path, monkeypatch):
    """Every default leads to a folder or a port of the test's own."""
    for name in [name for name in os.environ if name.startswith("PROMISE_")]:
        monkeypatch.delenv(name)
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setenv("PROMISE_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PROMISE_WORKERS", "1")
    monkeypatch.chdir(tmp_path)
    write_sample_files(tmp_path)
    with closed_port() as port:
        monkeypatch.setenv("PROMISE_PORT", str(port))
        yield


@pytest.fixture
def run(capsys):
    """Runs a command line, given as a string of words and then any further arguments."""

    def run(words, *more, expect=0):
        code = main([*words.split(), *map(str, more)])
        out, err = capsys.readouterr()
        assert code == expect, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture(scope="package")
def live_server(tmp_path_factory):
    root = str(tmp_path_factory.getbasetemp())
    with LiveServer(tmp_path_factory.mktemp("home"), workers=1, data_root=[root]) as server:
        yield server


@pytest.fixture
def server(live_server, own_surroundings, monkeypatch):
    monkeypatch.setenv("PROMISE_SERVER", live_server.url)
    return live_server


@pytest.fixture
def mirror(monkeypatch):
    """A site with a small file in the place of SUSY, which `fetch` is told to expect."""
    text = Path("events.csv").read_bytes().partition(b"\n")[2]
    archive, requests = zipped_gzip("SUSY.csv.gz", text), []

    def answer(handler):
        requests.append(handler.path)
        reply(handler, 200, archive)

    with serving(answer) as url:
        small = replace(PUBLISHED["susy"], url=f"{url}/susy.zip", rows=3000, test_rows=700)
        monkeypatch.setitem(PUBLISHED, "susy", small)
        yield url, requests
