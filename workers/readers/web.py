"""Download an http(s) source through outages, checking every redirect against the data roots."""

import hashlib
import logging
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager

import httpx

from promise.client.proxies import http_client
from promise.contract.errors import InputError
from workers.redaction import redact
from workers.sources.retries import TIMEOUT, Busy, RetryPolicy, require_ready
from workers.sources.roots import Roots, is_web, require_allowed
from workers.waits import waiting_for

_MAX_REDIRECTS = 10
# Left packed for the readers to unpack, because httpx drops all but a gzip's first member.
_TOLD_BY_CONTENT = ("identity", "gzip", "x-gzip", "zstd")
# A download of unknown length shows as half done at this size.
_TYPICAL_BYTES = 2**30


def _redact_record(record: logging.LogRecord) -> bool:
    record.msg, record.args = redact(record.getMessage()), ()
    return True


# httpx logs each request's whole URL, signed query and all.
logging.getLogger("httpx").addFilter(_redact_record)


def download(url: str, roots: Roots, progress: Callable[[float], None]) -> Iterator[bytes]:
    transfer = _Transfer(url, roots)
    with closing(transfer.blocks()) as blocks:
        while True:
            with waiting_for(f"data from {transfer.name}"):
                block = next(blocks, None)
            if block is None:
                return
            progress(min(transfer.done / (transfer.size or transfer.done + _TYPICAL_BYTES), 1.0))
            yield block


class _Transfer:
    """Each byte once, and all from one version of the file, however often the connection breaks."""

    def __init__(self, url: str, roots: Roots):
        self.name, self.done, self.size = redact(url), 0, 0
        self._url, self._roots = url, roots
        self._retries = RetryPolicy()
        self._digest = hashlib.sha256()
        self._etag: str | None = None

    def blocks(self) -> Generator[bytes, None, None]:
        try:
            while True:
                try:
                    with self._response() as response:
                        for block in self._new_bytes(response):
                            self._retries.renew()
                            self._digest.update(block)
                            self.done += len(block)
                            yield block
                    if self.done >= self.size:
                        return
                    raise Busy(f"got {self.done:,} of {self.size:,} bytes")
                except httpx.HTTPError as error:
                    self._retries.pause_after(error)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise self._failure(redact(str(error)).rstrip(".") or type(error).__name__) from None

    @contextmanager
    def _response(self) -> Iterator[httpx.Response]:
        url, headers = self._url, {"Accept-Encoding": "identity"}
        if self.done and self._etag:
            headers |= {"Range": f"bytes={self.done}-", "If-Range": self._etag}
        for _ in range(_MAX_REDIRECTS):
            with ExitStack() as stack:
                client = stack.enter_context(http_client(url, timeout=TIMEOUT))
                response = stack.enter_context(client.stream("GET", url, headers=headers))
                require_ready(response)
                if not response.has_redirect_location:
                    self._retries.answered = True
                    yield response
                    return
                url = str(response.url.join(response.headers["location"]))
            # No root can allow a redirect off the web, to a local file.
            roots = self._roots if is_web(url) else []
            require_allowed(url, roots, f"{self.name} redirects to {url}, which")
        raise self._failure("it redirects too many times")

    def _new_bytes(self, response: httpx.Response) -> Iterator[bytes]:
        status, headers = response.status_code, response.headers
        etag = headers.get("etag")
        if status == httpx.codes.PARTIAL_CONTENT and self.done:
            # Not every server heeds If-Range.
            in_place = headers.get("content-range", "").startswith(f"bytes {self.done}-")
            if etag not in (None, self._etag) or not in_place:
                raise self._changed()
            return response.iter_raw()
        if status != httpx.codes.OK:
            code = "source_not_found" if status == httpx.codes.NOT_FOUND else "unreadable_source"
            raise self._failure(f"the server answered {status}", code)
        raw = headers.get("content-encoding", "identity").lower() in _TOLD_BY_CONTENT
        self._etag = etag if raw and etag and not etag.startswith("W/") else None
        self.size = int(headers.get("content-length", 0)) if raw else 0
        return self._beyond_done(response.iter_raw() if raw else response.iter_bytes())

    def _beyond_done(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """A server that sends the file from its start must repeat what we have."""
        again, left, block = hashlib.sha256(), self.done, b""
        while left and (block := next(blocks, b"")):
            repeated, block = block[:left], block[left:]
            again.update(repeated)
            left -= len(repeated)
        if again.digest() != self._digest.digest():
            raise self._changed()
        if block:
            yield block
        yield from blocks

    def _changed(self) -> InputError:
        return self._failure("the connection broke, and the file had changed when it came back")

    def _failure(self, cause: str, code: str = "unreadable_source") -> InputError:
        return InputError(f"Cannot download {self.name}: {cause}.", code=code, field="source")
