"""Where a user's zarr data is read from, and which of its chunks were not there."""

import asyncio
import gzip
import weakref
from collections.abc import Iterable
from typing import Any, NoReturn
from urllib.parse import quote, urlsplit

import httpx
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from promise.client.proxies import http_client
from workers.sources.retries import TIMEOUT, RetryPolicy, require_ready
from workers.sources.roots import is_web
from workers.waits import waiting_for

_METADATA = ("zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata")


class CountingStore(WrapperStore[Store]):
    """zarr reads an absent chunk as its fill value, and says nothing."""

    def __init__(self, store: Store, name: str = "a zarr store"):
        super().__init__(store)
        self._name = name
        self._absent: set[str] = set()

    @classmethod
    def at(cls, location: str, name: str) -> "CountingStore":
        if "://" not in location:
            return cls(LocalStore(location, read_only=True), name)
        if is_web(location):
            return cls(WebStore(location), name)
        return cls(FsspecStore.from_url(location.rstrip("/"), read_only=True), name)

    @property
    def was_forbidden(self) -> bool:
        return isinstance(self._store, WebStore) and self._store.forbade

    def __repr__(self) -> str:
        return self._name

    __str__ = __repr__

    def absent_chunks(self, array_path: str) -> int:
        """Among those read so far."""
        folder = f"{array_path}/" if array_path else ""
        return sum(key.startswith(folder) for key in self._absent)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        with waiting_for(f"data from {self._name}"):
            value = await self._store.get(key, prototype, byte_range)
        if value is None and not key.endswith(_METADATA):
            self._absent.add(key)
        return value


class WebStore(Store):
    """Keeps the URL's query on every key. Follows no redirect, which could leave the data roots."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, url: str):
        super().__init__(read_only=True)
        self._url = urlsplit(url)
        self._http = http_client(url, timeout=TIMEOUT, headers={"Accept-Encoding": "identity"})
        weakref.finalize(self, self._http.close)
        self._present_key: str | None = None
        self._says_not_found = False
        self.forbade = False

    def __eq__(self, other: object) -> bool:
        return self is other

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        content = await asyncio.to_thread(self._read, key, byte_range)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._read, key, None) is not None

    def _read(self, key: str, byte_range: ByteRequest | None) -> bytes | None:
        headers, part = _as_http(byte_range)
        status, content = self._request(key, headers)
        if status in (httpx.codes.OK, httpx.codes.PARTIAL_CONTENT):
            self._present_key = self._present_key or key
            return content[part] if status == httpx.codes.OK else content
        if status == httpx.codes.NOT_FOUND:
            self._says_not_found = True
        elif status == httpx.codes.FORBIDDEN and self._means_absent(key):
            self.forbade = True
        else:
            raise OSError(f"the server answered {status} for {key}")
        return None

    def _means_absent(self, key: str) -> bool:
        """A bucket that may not be listed says 403 for an absent key. So does an expired link."""
        if key.endswith(_METADATA) and not self._present_key:
            return True
        if self._says_not_found and not key.endswith(_METADATA):
            return False
        return self._request(self._present_key or key, {})[0] == httpx.codes.OK

    def _request(self, key: str, headers: dict[str, str]) -> tuple[int, bytes]:
        url = self._url._replace(path=f"{self._url.path.rstrip('/')}/{quote(key)}").geturl()
        retries = RetryPolicy(answered=self._present_key is not None)
        while True:
            try:
                with self._http.stream("GET", url, headers=headers) as response:
                    require_ready(response)
                    # httpx would drop all but the first member.
                    if response.headers.get("content-encoding") == "gzip":
                        return response.status_code, gzip.decompress(b"".join(response.iter_raw()))
                    return response.status_code, response.read()
            except httpx.HTTPError as error:
                retries.pause_after(error)

    def _unsupported(self, *arguments: Any, **options: Any) -> NoReturn:
        raise NotImplementedError("a store on the web can only be read, key by key")

    set = delete = list = list_prefix = list_dir = _unsupported


def _as_http(byte_range: ByteRequest | None) -> tuple[dict[str, str], slice]:
    """The headers that ask for a range, and how to cut it out if the server ignores them."""
    if byte_range is None:
        return {}, slice(None)
    if isinstance(byte_range, RangeByteRequest):
        start, end = byte_range.start, byte_range.end
        return {"Range": f"bytes={start}-{end - 1}"}, slice(start, end)
    if isinstance(byte_range, OffsetByteRequest):
        return {"Range": f"bytes={byte_range.offset}-"}, slice(byte_range.offset, None)
    return {"Range": f"bytes=-{byte_range.suffix}"}, slice(-byte_range.suffix, None)
