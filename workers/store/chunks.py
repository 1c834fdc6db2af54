"""The chunks of a store's zarr arrays: little-endian values followed by their CRC-32C.

zarr itself reads a missing chunk as zeros and sends every read through one event loop.
Training needs an error and parallel reads, so chunks are moved here as plain files.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fsspec
import google_crc32c
import numpy as np
from fsspec.implementations.local import LocalFileSystem

from promise.contract.errors import InputError, PromiseError
from promise.rows.blocks import Array
from workers.redaction import redact
from workers.waits import waiting_for


def open_filesystem(url: str) -> tuple[Any, str]:
    """The fsspec file system that serves `url`, and the path inside it."""
    if "://" not in url:
        return LocalFileSystem(), str(Path(url).absolute())
    try:
        return fsspec.core.url_to_fs(url, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        hint = "Install promise-train[s3]." if url.startswith("s3") else str(error)
        raise InputError(redact(f"Cannot open {url}: {hint}"), code="unsupported_source") from None


class ChunkFolder:
    """A store's files, on a local disk or an object store."""

    def __init__(self, url: str):
        self.url = url
        self.files, self.root = open_filesystem(url)
        self.local = Path(self.root) if isinstance(self.files, LocalFileSystem) else None
        # s3fs would first ask for each object's size, to see whether to fetch it in parts.
        self._in_one_request = {"max_concurrency": 1} if "s3" in self.files.protocol else {}

    def get(self, key: str) -> bytes:
        with _using_the_store():
            return self.files.cat_file(f"{self.root}/{key}", **self._in_one_request)

    def is_empty(self) -> bool:
        with _using_the_store():
            return not (self.files.exists(self.root) and self.files.ls(self.root))

    def remove(self, first: str) -> None:
        """Remove everything, starting with the file `first`."""
        with _using_the_store():
            with suppress(FileNotFoundError):
                self.files.rm_file(f"{self.root}/{first}")
            with suppress(FileNotFoundError):
                self.files.rm(self.root, recursive=True)

    def put(self, key: str, *parts: bytes) -> None:
        if self.local is None:
            with _using_the_store():
                self.files.pipe_file(f"{self.root}/{key}", b"".join(parts))
            return
        path = self.local / key
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())

    def write_chunk(self, array: str, chunk: int, values: Array) -> None:
        payload = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
        self.put(_key(array, chunk, values.ndim), payload, _checksum(payload))

    def read_chunk(self, array: str, chunk: int, dtype: str, shape: tuple[int, ...]) -> Array:
        """A read-only view of a whole chunk, padding included."""
        key = _key(array, chunk, len(shape))
        try:
            stored = self.get(key)
        except FileNotFoundError:
            raise self._fault(key, "is missing", "missing_chunk") from None
        except OSError as error:
            message = f"Chunk {key} of the dataset at {self.url} cannot be read: {error}"
            raise PromiseError(redact(message), code="unreadable_chunk") from None
        payload, kind = stored[:-4], np.dtype(dtype).newbyteorder("<")
        if len(payload) != np.prod(shape) * kind.itemsize or stored[-4:] != _checksum(payload):
            raise self._fault(key, "is damaged: its checksum does not match", "damaged_chunk")
        return np.frombuffer(payload, kind).reshape(shape)

    def _fault(self, key: str, what: str, code: str) -> PromiseError:
        message = f"Chunk {key} of the dataset at {self.url} {what}. Import the dataset again."
        return PromiseError(redact(message), code=code)


@contextmanager
def _using_the_store() -> Iterator[None]:
    """Each object store's client has errors of its own, such as for a refused connection."""
    try:
        with waiting_for("the store of datasets"):
            yield
    except (OSError, MemoryError):
        raise
    except Exception as error:
        raise OSError(redact(str(error))) from None


def _key(array: str, chunk: int, dimensions: int) -> str:
    return f"{array}/c.{chunk}" + ".0" * (dimensions - 1)


def _checksum(payload: bytes) -> bytes:
    return google_crc32c.value(payload).to_bytes(4, "little")
