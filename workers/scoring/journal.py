"""The margins found so far, on disk, so that an interrupted scoring need not find them again.

Margins, and any contributions beside them, are the costly part. The rows are read again and the
output is written afresh, which gives the same bytes in any format. Each entry is a header (a
checksum of its rows, a checksum of its numbers, and their shape), then the numbers as float64. The
first entry that is cut short, damaged or made from other rows ends the journal, so nothing has to
be synced.
"""

import struct
import zlib
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from promise.model.reasons import Encoded
from promise.rows.blocks import Array

Numbers = Callable[[Iterator[Encoded]], Generator[Array, None, None]]

_HEADER = struct.Struct("<IIII")


def journaled(path: Path, find: Numbers, blocks: Iterator[Encoded]) -> Generator[Array, None, None]:
    """Each block's margins: from the journal as far as it goes, and then from `find`."""
    path.touch()
    with path.open("r+b") as file:
        for first_new in blocks:
            end = file.tell()
            if (margins := _read(file, _checksum(first_new))) is None:
                break
            yield margins
        else:
            return
        file.seek(end)
        file.truncate()
        checksums: deque[int] = deque()

        def noted() -> Iterator[Encoded]:
            for block in chain([first_new], blocks):
                checksums.append(_checksum(block))
                yield block

        with closing(find(noted())) as found:
            for margins in found:
                _append(file, checksums.popleft(), margins)
                yield margins


def _checksum(block: Encoded) -> int:
    x = block.x
    arrays = [x] if isinstance(x, np.ndarray) else [x.data, x.indices, x.indptr]
    checksum = x.shape[0]
    for array in (*arrays, block.offset):
        if array is not None:
            checksum = zlib.crc32(np.ascontiguousarray(array).data, checksum)
    return checksum


def _append(file: BinaryIO, rows_checksum: int, margins: Array) -> None:
    content = margins.astype("<f8").tobytes()
    columns = margins.shape[1] if margins.ndim > 1 else 0
    file.write(_HEADER.pack(rows_checksum, zlib.crc32(content), len(margins), columns) + content)
    file.flush()


def _read(file: BinaryIO, rows_checksum: int) -> Array | None:
    header = file.read(_HEADER.size)
    if len(header) < _HEADER.size:
        return None
    made_from, checksum, rows, columns = _HEADER.unpack(header)
    if made_from != rows_checksum:
        return None
    content = file.read(min(8 * rows * max(columns, 1), 2**30))
    if not content or zlib.crc32(content) != checksum:
        return None
    margins = np.frombuffer(content, "<f8")
    return margins.reshape(rows, columns) if columns else margins
