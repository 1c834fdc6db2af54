"""The bytes of a file, unpacked as they are read. Compression is told by content."""

import bz2
import io
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from promise.contract.errors import PromiseError
from workers.limits import MAX_UNPACKED_TO_FREE_DISK, require_space
from workers.readers.table import BATCH_BYTES, file_error
from workers.redaction import redact
from workers.waits import waiting_for

_HEAD_BYTES = 4096
_PACKED_BYTES = 2**17
DAMAGE = (OSError, EOFError, pa.ArrowException, lzma.LZMAError, zlib.error, zipfile.BadZipFile)
_PACKINGS: list[tuple[bytes, Callable[[Any], Any]]] = [
    (rb"\x1f\x8b", lambda file: pa.CompressedInputStream(file, "gzip")),
    (rb"\x28\xb5\x2f\xfd|.\x2a\x4d\x18", lambda file: pa.CompressedInputStream(file, "zstd")),
    (rb"BZh[1-9](1AY&SY|\x17rE8P)", lambda file: _Concatenated(file, bz2.BZ2Decompressor)),
    (
        rb"\xfd7zXZ\x00",
        lambda file: _Concatenated(file, lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ)),
    ),
]


class _Concatenated:
    """Compressed streams one after another, with or without zeros between them.

    The standard library's file classes end in silence at whatever they cannot start on.
    """

    def __init__(self, file: Any, decompressor: Callable[[], Any]):
        self._file, self._new, self._current = file, decompressor, decompressor()

    def read(self, size: int) -> bytes:
        while True:
            packed = b""
            if self._current.eof:
                packed = self._current.unused_data
                while not (packed := packed.lstrip(b"\0")):
                    if not (packed := self._file.read(_PACKED_BYTES)):
                        return b""
                self._current = self._new()
            elif self._current.needs_input and not (packed := self._file.read(_PACKED_BYTES)):
                raise EOFError("it ends inside a stream")
            if data := self._current.decompress(packed, size):
                return data


class Stream(io.RawIOBase):
    """A file that is read once from its start, whose `head` can be looked at beforehand.

    `size` is given when `file` is the user's own file, which can seek; `share_read` otherwise.
    A `remote` file is only ever read forwards: each seek would fetch a large block again.
    """

    def __init__(
        self,
        file: Any,
        name: str,
        scratch: Path,
        *,
        size: int | None = None,
        share_read: Callable[[], float] | None = None,
        remote: bool = False,
    ):
        self.name, self._file, self._scratch = name, file, scratch
        self.share_read = share_read or (lambda: min(file.tell() / max(size or 0, 1), 1.0))
        self._packed = size is None
        self._seekable = not (self._packed or remote)
        self._allowance = MAX_UNPACKED_TO_FREE_DISK * shutil.disk_usage(scratch).free
        self._unread = b""
        self.head = self._unread = self.read(_HEAD_BYTES)

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        """Exactly `size` bytes, unless the file ends first."""
        data, self._unread = self._unread[:size], self._unread[size:]
        parts, left = [data] if data else [], size - len(data)
        while left > 0 and (more := self._read(left)):
            parts.append(more)
            left -= len(more)
        return b"".join(parts)

    def _read(self, size: int) -> bytes:
        try:
            with self._waiting():
                data = self._file.read(size)
        except (PromiseError, MemoryError):
            raise
        except Exception as error:  # Besides DAMAGE, whatever an object store's client raises.
            cause = "the archive is truncated or damaged" if self._packed else "reading failed"
            raise file_error(self.name, redact(f"{cause} ({error}).")) from None
        self._allowance -= len(data)
        if self._packed and self._allowance < 0:
            raise PromiseError(
                f"{self.name} unpacks to more than {MAX_UNPACKED_TO_FREE_DISK} times the free "
                "disk space. Free some space and try again.",
                code="disk_full",
            )
        return data

    def unpacked(self) -> "Stream | None":
        """The stream inside, if this one is gzip, bzip2, xz or zstd."""
        unpack = next((how for magic, how in _PACKINGS if re.match(magic, self.head, re.S)), None)
        if unpack is None:
            return None
        # Handed the file itself, Arrow inflates without ever waiting for the GIL.
        inner = unpack(self._rewound() if self._seekable else self)
        return Stream(inner, self.name, self._scratch, share_read=self.share_read)

    @contextmanager
    def random_access(self) -> Iterator[Any]:
        """A file that can seek, at the first unread byte: the file itself, or a copy."""
        if self._seekable:
            yield self._rewound()
            return
        with ExitStack() as cleanup:
            with waiting_for(f"a scratch copy of {self.name}"):
                blocks = iter(lambda: self.read(BATCH_BYTES), b"")
                copy = cleanup.enter_context(spooled(blocks, self._scratch))
            yield copy

    def _waiting(self) -> AbstractContextManager[None]:
        return nullcontext() if self._packed else waiting_for(f"data from {self.name}")

    def _rewound(self) -> Any:
        self._file.seek(self._file.tell() - len(self._unread))
        self._unread = b""
        return self._file


@contextmanager
def spooled(blocks: Iterable[bytes], scratch: Path) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile(dir=scratch) as file:
        for block in blocks:
            require_space(scratch, len(block))
            file.write(block)
        file.seek(0)
        yield file
