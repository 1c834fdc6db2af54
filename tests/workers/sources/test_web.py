"""Web servers as they really behave."""

import gzip
import time
import zlib
from contextlib import contextmanager

import numpy as np
import pytest
import zarr

from promise import InputError
from tests.loopback import closed_port, reply, serving
from tests.workers.tables import assert_holds, events, text
from workers import waits
from workers.sources import retries

TABLE = events(1000)
CSV = text(TABLE).encode()


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(retries, "FIRST_PAUSE_SECONDS", 0)


def in_members(content):
    lines = content.splitlines(keepends=True)
    return b"".join(gzip.compress(b"".join(lines[n : n + 100])) for n in range(0, len(lines), 100))


@pytest.mark.parametrize(
    ("encoding", "body"),
    [
        ("gzip", in_members(CSV)),
        ("gzip", in_members(in_members(CSV))),
        ("deflate", zlib.compress(CSV)),
    ],
    ids=["members", "twice", "deflate"],
)
def test_a_content_encoding_loses_no_row(load, encoding, body):
    headers = {"Content-Encoding": encoding, "Content-Length": len(body)}
    with serving(lambda handler: reply(handler, 200, body, headers)) as url:
        assert_holds(load(f"{url}/rows.csv.gz"), TABLE)


def test_a_cut_gzip_of_unstated_length_is_refused(load):
    body, headers = gzip.compress(CSV)[:-200], {"Content-Encoding": "gzip"}
    with (
        serving(lambda handler: reply(handler, 200, body, headers)) as url,
        pytest.raises(InputError, match="truncated"),
    ):
        load(f"{url}/rows.csv.gz")


@contextmanager
def breaking(*replies, ranges):
    """Each reply is a status, or a file and where to cut it. Yields the URL and the bytes sent."""
    replies, sent = list(replies), []

    def answer(handler):
        step = replies.pop(0) if len(replies) > 1 else replies[0]
        if isinstance(step, int):
            return reply(handler, step)
        content, cut = step
        headers = {"ETag": f'"{zlib.crc32(content)}"'}
        honoured = ranges and handler.headers.get("If-Range") == headers["ETag"]
        start = int(handler.headers["Range"][6:-1]) if honoured else 0
        headers["Content-Length"] = len(content) - start
        if start:
            headers["Content-Range"] = f"bytes {start}-{len(content) - 1}/{len(content)}"
        sent.append(len(content[start:cut]))
        reply(handler, 206 if start else 200, content[start:cut], headers)

    with serving(answer) as url:
        yield f"{url}/rows.csv", sent


@pytest.mark.parametrize("ranges", [True, False])
def test_a_broken_download_goes_on(load, ranges):
    cuts = [(CSV, cut) for cut in range(1000, 25_000, 2000)]
    with breaking(503, *cuts, 502, (CSV, None), ranges=ranges) as (url, sent):
        assert_holds(load(url), TABLE)
    assert (sum(sent) == len(CSV)) == ranges


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("other", [text(TABLE[::-1]).encode(), CSV[:500]], ids=["other", "short"])
def test_two_versions_of_a_file_are_never_joined(load, ranges, other):
    with (
        breaking((CSV, 9000), (other, None), ranges=ranges) as (url, _),
        pytest.raises(InputError, match="had changed"),
    ):
        load(url)


def test_a_download_that_gains_nothing_is_given_up(load):
    with (
        breaking((CSV, 9000), ranges=False) as (url, sent),
        pytest.raises(InputError, match="Cannot download"),
    ):
        load(url)
    assert len(sent) == retries.ATTEMPTS


def test_a_wrong_address_is_not_tried_again(load, monkeypatch):
    monkeypatch.setattr(retries.time, "sleep", lambda _: pytest.fail("it paused to try again"))
    with closed_port() as port, pytest.raises(InputError, match="refused"):
        load(f"http://127.0.0.1:{port}/rows.csv")


def test_a_stalled_download_says_so(load, monkeypatch):
    monkeypatch.setattr(waits, "NOTABLE_SECONDS", 0.05)
    told = []

    def answer(handler):
        reply(handler, 200, CSV[:9000], {"Content-Length": len(CSV)})
        for _ in range(500):
            time.sleep(0 if any(reason and "data from" in reason for reason in told) else 0.02)
        handler.wfile.write(CSV[9000:])

    with serving(answer) as url, waits.reporting_waits(told.append):
        assert_holds(load(f"{url}/rows.csv?signature=hunter2"), TABLE)
    assert f"data from {url}/rows.csv?***" in told


@contextmanager
def hosting(folder, absent=404, refuses=lambda key: False, ranges=True):
    """Serves a folder to those who bring the signed query."""

    def answer(handler):
        path, _, query = handler.path.partition("?")
        file = folder / path.lstrip("/")
        if query != "signature=a%2Fb" or refuses(path):
            return reply(handler, 403)
        if not file.is_file():
            return reply(handler, absent)
        if not (ranges and (wanted := handler.headers.get("Range"))):
            return reply(handler, 200, file.read_bytes())
        first, last = wanted.removeprefix("bytes=").split("-")
        part = slice(int(first), int(last) + 1) if first else slice(-int(last), None)
        reply(handler, 206, file.read_bytes()[part])

    with serving(answer) as url:
        yield f"{url}/rows.zarr?signature=a%2Fb"


@pytest.mark.parametrize("absent", [404, 403])
@pytest.mark.parametrize("version", [2, 3])
def test_absent_chunks_on_the_web_are_counted(load, tmp_path, absent, version):
    group = zarr.create_group(tmp_path / "rows.zarr", zarr_format=version)
    group.create_array("X", data=TABLE[:, 1:], chunks=(250, 3))
    group.create_array("y", data=TABLE[:, 0])
    with hosting(tmp_path, absent) as url:
        whole = load(url)
        (tmp_path / "rows.zarr/X" / {2: "1.0", 3: "c/1/0"}[version]).unlink()
        holed = load(url)
    assert_holds(whole, TABLE)
    assert not any("not stored" in warning for warning in whole.warnings)
    assert sum("/X: 1 of 4 chunks are not stored" in warning for warning in holed.warnings) == 1


@pytest.mark.parametrize("ranges", [True, False])
def test_shards_are_read_in_parts_and_counted(load, tmp_path, monkeypatch, ranges):
    zarr.create_array(tmp_path / "rows.zarr", data=TABLE, chunks=(100, 4), shards=(500, 4))
    monkeypatch.setattr("workers.readers.table.BATCH_BYTES", 8_000)
    with hosting(tmp_path, ranges=ranges) as url:
        assert_holds(load(url), TABLE)
        (tmp_path / "rows.zarr/c/0/0").unlink()
        for source in (url, tmp_path / "rows.zarr"):
            store = load(source)
            assert_holds(store, np.vstack([np.zeros((500, 4)), TABLE[500:]]))
            assert any("1 of 2 shards are not stored" in warning for warning in store.warnings)


@pytest.mark.parametrize("absent", [404, 403])
def test_a_link_that_expires_midway_is_not_read_as_zeros(load, tmp_path, absent):
    zarr.create_array(tmp_path / "rows.zarr", data=TABLE, chunks=(250, 4))
    asked = []

    def expired(key):
        asked.append(key)
        return any("/c/" in earlier for earlier in asked)

    with hosting(tmp_path, absent, expired) as url, pytest.raises(InputError, match="403 for c/"):
        load(url)


def test_a_wrong_signature_is_named(load, tmp_path):
    zarr.create_array(tmp_path / "rows.zarr", data=TABLE)
    with hosting(tmp_path) as url, pytest.raises(InputError, match="answered 403"):
        load(url + "x")
