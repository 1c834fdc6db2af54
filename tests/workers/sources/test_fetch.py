import gzip
import io
import zipfile
from contextlib import contextmanager

import numpy as np
import pytest
from filelock import FileLock

from promise import PromiseError
from tests.loopback import reply, serving, zipped_gzip
from workers.sources import fetch as fetching
from workers.sources.fetch import Published, fetch

ROWS = 2000
TEXT = "".join(f"1,{value}\n" for value in np.random.default_rng(0).random(ROWS)).encode()
ARCHIVE = zipped_gzip("HIGGS.csv.gz", TEXT)


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(fetching, "FIRST_PAUSE_SECONDS", 0)


@contextmanager
def site(archive=ARCHIVE, *, ranges=True, lengths=True, cuts=(), statuses=()):
    """Yields the data's description and the offsets asked for. `cuts` shorten the first replies."""
    cuts, statuses, asked = list(cuts), list(statuses), []

    def answer(handler):
        if handler.path == "/higgs.zip":
            return reply(handler, 302, headers={"Location": "/files/higgs.zip"})
        start = int(handler.headers.get("Range", "bytes=0-")[6:-1])
        asked.append(start)
        if statuses:
            return reply(handler, statuses.pop(0))
        start *= ranges
        if start >= len(archive):
            return reply(handler, 416)
        headers = {"Content-Length": len(archive) - start} if lengths else {}
        if start:
            headers["Content-Range"] = f"bytes {start}-{len(archive) - 1}/{len(archive)}"
        body = archive[start:][: cuts.pop(0) if cuts else None]
        reply(handler, 206 if start else 200, body, headers)

    with serving(answer) as url:
        yield Published(f"{url}/higgs.zip", "HIGGS.csv.gz", ROWS, test_rows=100), asked


def fetched_text(data, folder, downloading=lambda *_: None):
    path = fetch(data, folder, downloading=downloading, checking=lambda *_: None)
    return gzip.decompress(path.read_bytes())


def left_in(folder):
    return [path.name for path in folder.iterdir() if path.suffix != ".lock"]


@pytest.mark.parametrize("lengths", [True, False])
def test_downloads_once_and_keeps_only_the_data(tmp_path, lengths):
    seen = []
    with site(lengths=lengths) as (data, asked):
        assert fetched_text(data, tmp_path, lambda *state: seen.append(state)) == TEXT
        assert fetched_text(data, tmp_path) == TEXT
    assert asked == [0]
    assert seen[-1] == (len(ARCHIVE), len(ARCHIVE) if lengths else None)
    assert left_in(tmp_path) == ["HIGGS.csv.gz"]


def test_continues_for_as_long_as_each_attempt_gains(tmp_path):
    with site(cuts=[1000] * 8) as (data, asked):
        assert fetched_text(data, tmp_path) == TEXT
    assert asked == list(range(0, 9000, 1000))


def test_a_later_run_continues_where_the_last_gave_up(tmp_path):
    with site(cuts=[3000] + [0] * (fetching.ATTEMPTS - 1)) as (data, asked):
        with pytest.raises(PromiseError, match="continue from the 3,000 bytes"):
            fetched_text(data, tmp_path)
        assert fetched_text(data, tmp_path) == TEXT
    assert set(asked[1:]) == {3000}


def test_starts_over_when_the_site_ignores_ranges(tmp_path):
    with site(ranges=False, cuts=[3000]) as (data, _):
        assert fetched_text(data, tmp_path) == TEXT


def test_no_resuming_is_promised_by_a_site_that_ignores_ranges(tmp_path):
    with (
        site(ranges=False, cuts=[3000] * fetching.ATTEMPTS) as (data, _),
        pytest.raises(PromiseError, match=r"cannot continue.*starts over"),
    ):
        fetched_text(data, tmp_path)


def test_a_complete_archive_is_only_checked(tmp_path):
    (tmp_path / "HIGGS.csv.gz.zip.part").write_bytes(ARCHIVE)
    with site() as (data, asked):
        assert fetched_text(data, tmp_path) == TEXT
    assert asked == [len(ARCHIVE)]


def test_a_busy_site_is_asked_again_and_a_missing_file_is_not(tmp_path):
    with site(statuses=[503, 429, 404]) as (data, asked):  # noqa: SIM117
        with pytest.raises(PromiseError, match=r"HTTP 404.*--url"):
            fetched_text(data, tmp_path)
    assert len(asked) == 3


def with_wrong_gzip_crc():
    packed = bytearray(gzip.compress(TEXT))
    packed[-6] ^= 1
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr("HIGGS.csv.gz", bytes(packed))
    return archive.getvalue()


def with_wrong_zip_crc():
    # The gzip's own CRC does not cover its time stamp, so only the zip's can notice this.
    archive = bytearray(ARCHIVE)
    archive[archive.index(b"\x1f\x8b\x08", 30) + 4] ^= 1
    return bytes(archive)


@pytest.mark.parametrize(
    ("archive", "cause"),
    [
        (with_wrong_zip_crc(), "Bad CRC-32"),
        (with_wrong_gzip_crc(), "CRC check failed"),
        (ARCHIVE[:-500], "not a zip file"),
        (b"<html>Down for maintenance</html>", "not a zip file"),
        (zipped_gzip("HIGGS.csv.gz", TEXT + b"1,2"), "2,001 rows, not 2,000"),
        (zipped_gzip("other.csv.gz", TEXT), "holds no HIGGS.csv.gz"),
    ],
    ids=["zip crc", "gzip crc", "truncated", "web page", "row count", "other file"],
)
def test_a_damaged_download_is_named_and_deleted(tmp_path, archive, cause):
    with site(archive) as (data, _), pytest.raises(PromiseError, match=cause):
        fetched_text(data, tmp_path)
    assert left_in(tmp_path) == []


def test_another_file_of_the_same_name_is_left_alone(tmp_path):
    (tmp_path / "HIGGS.csv.gz").write_bytes(b"mine")
    with site() as (data, _), pytest.raises(PromiseError, match="already there"):
        fetched_text(data, tmp_path)
    assert (tmp_path / "HIGGS.csv.gz").read_bytes() == b"mine"


def test_two_fetches_do_not_write_one_file(tmp_path):
    with (
        site() as (data, _),
        FileLock(tmp_path / ".HIGGS.csv.gz.lock"),
        pytest.raises(PromiseError, match="Another process"),
    ):
        fetched_text(data, tmp_path)
