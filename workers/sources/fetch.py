"""Downloads HIGGS and SUSY from the UCI Machine Learning Repository.

No checksum is pinned. A file is accepted once its length matches the server's, the CRCs of the
zip and of the gzip inside it hold, and it has the published number of rows.
"""

import gzip
import re
import shutil
import time
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

import httpx
from filelock import FileLock, Timeout

from promise.client.proxies import http_client
from promise.contract.errors import PromiseError
from promise.files import atomic_write
from workers.redaction import redact
from workers.sources.retries import Busy

# Called with the bytes done and the bytes in all, if known.
Progress = Callable[[int, int | None], None]

ATTEMPTS = 5
FIRST_PAUSE_SECONDS = 1.0
_BLOCK = 1 << 20
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError)


@dataclass(frozen=True)
class Published:
    """A zip at `url` that holds `file_name`, whose last `test_rows` rows are the standard test."""

    url: str
    file_name: str
    rows: int
    test_rows: int = 500_000


_UCI = "https://archive.ics.uci.edu/static/public"
PUBLISHED = {
    "higgs": Published(f"{_UCI}/280/higgs.zip", "HIGGS.csv.gz", rows=11_000_000),
    "susy": Published(f"{_UCI}/279/susy.zip", "SUSY.csv.gz", rows=5_000_000),
}


def fetch(data: Published, folder: Path, *, downloading: Progress, checking: Progress) -> Path:
    """Return the checked file in `folder`, downloading whatever part of it is not there yet."""
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / data.file_name
    archive = folder / f"{data.file_name}.zip.part"
    try:
        with FileLock(folder / f".{data.file_name}.lock", timeout=0):
            if target.exists():
                _check_present(data, target, checking)
            else:
                _download(data.url, archive, downloading)
                _unpack(data, archive, target, checking)
    except Timeout:
        raise PromiseError(f"Another process is fetching {target}.", code="busy") from None
    return target


@dataclass
class _Site:
    """`resumes` is whether it honours range requests, or None while it has given no sign."""

    url: str
    resumes: bool | None = None

    def advice(self, kept: int) -> str:
        if self.resumes is False:
            return "The site cannot continue a download, so running the command again starts over."
        doubt = "" if self.resumes else ", if the site allows that"
        return f"Run the command again to continue from the {kept:,} bytes kept{doubt}."


def _download(url: str, archive: Path, progress: Progress) -> None:
    site = _Site(url)
    archive.touch()
    failures, furthest = 0, archive.stat().st_size
    while True:
        try:
            return _download_rest(site, archive, progress)
        except (httpx.InvalidURL, httpx.UnsupportedProtocol):
            raise PromiseError(f"{redact(url)} is not an http or https address.") from None
        except (httpx.RequestError, Busy) as error:
            size = archive.stat().st_size
            failures = 1 if size > furthest else failures + 1
            furthest = max(furthest, size)
            if failures == ATTEMPTS:
                raise PromiseError(
                    redact(f"Could not download {url} ({error or type(error).__name__}). ")
                    + site.advice(size),
                    code="download_failed",
                ) from None
            time.sleep(FIRST_PAUSE_SECONDS * 2 ** (failures - 1))


def _download_rest(site: _Site, archive: Path, progress: Progress) -> None:
    url, have = site.url, archive.stat().st_size
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={have}-"} if have else {})
    with (
        http_client(url, follow_redirects=True, timeout=60) as client,
        client.stream("GET", url, headers=headers) as response,
    ):
        if have and response.status_code == 416:
            return  # Nothing lies beyond what we have, so the checks decide.
        done, total = _extent(url, response, have)
        if have:
            site.resumes = response.status_code == 206
        with archive.open("r+b") as file:
            file.truncate(done)
            file.seek(done)
            for block in response.iter_bytes():
                done += file.write(block)
                progress(done, total)
    if total is not None and done != total:
        raise Busy(f"got {done:,} of {total:,} bytes")


def _extent(url: str, response: httpx.Response, have: int) -> tuple[int, int | None]:
    """Where in the file this response starts, and the whole file's length if it says."""
    status = response.status_code
    if status == 200:
        length = response.headers.get("Content-Length")
        return 0, int(length) if length else None
    span = re.fullmatch(r"bytes (\d+)-\d+/(\d+|\*)", response.headers.get("Content-Range", ""))
    if status == 206 and span and int(span[1]) <= have:
        return int(span[1]), None if span[2] == "*" else int(span[2])
    if status >= 500 or status == 429:
        raise Busy(f"HTTP {status}")
    raise PromiseError(
        f"{redact(url)} answered HTTP {status}. If the file has moved, use --url.",
        code="download_failed",
    )


def _unpack(data: Published, archive: Path, target: Path, progress: Progress) -> None:
    try:
        with zipfile.ZipFile(archive) as zipped:
            members = {PurePosixPath(item.filename).name: item for item in zipped.infolist()}
            if data.file_name not in members:
                raise zipfile.BadZipFile(f"it holds no {data.file_name}")
            member = members[data.file_name]
            with zipped.open(member) as packed:
                _check_rows(data, packed, member.file_size, progress)
            with zipped.open(member) as packed, atomic_write(target) as file:
                shutil.copyfileobj(packed, file, _BLOCK)
    except _DAMAGE as error:
        # Kept, the bad bytes would be resumed from for ever.
        archive.unlink()
        raise PromiseError(
            f"The download from {redact(data.url)} failed its check ({error}) and was deleted. "
            "Run the command again.",
            code="damaged_download",
        ) from None
    archive.unlink()


def _check_present(data: Published, target: Path, progress: Progress) -> None:
    try:
        with target.open("rb") as packed:
            _check_rows(data, packed, target.stat().st_size, progress)
    except _DAMAGE as error:
        raise PromiseError(
            f"{target} is already there but failed its check ({error}). "
            "Move it away, or choose another folder.",
            code="damaged_download",
        ) from None


def _check_rows(data: Published, packed: IO[bytes], size: int, progress: Progress) -> None:
    rows, ends_a_line = 0, True
    with gzip.open(packed) as text:
        while block := text.read(_BLOCK):
            rows += block.count(b"\n")
            ends_a_line = block.endswith(b"\n")
            progress(packed.tell(), size)
    rows += not ends_a_line
    if rows != data.rows:
        raise EOFError(f"it has {rows:,} rows, not {data.rows:,}")
