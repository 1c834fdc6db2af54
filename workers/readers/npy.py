"""NumPy's .npy format, streamed. Pickled arrays are refused, never loaded."""

import io
import math
from contextlib import ExitStack
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from promise.contract.errors import InputError
from promise.rows.blocks import Array
from workers.limits import MAX_LINE_BYTES
from workers.readers.arrays import StoredArray
from workers.readers.stream import Stream
from workers.readers.table import file_error

MAGIC = npy_format.MAGIC_PREFIX
# Room for the most columns that a table may have.
_MAX_HEADER_BYTES = 4 * 2**20


def open_npy(stream: Stream, cleanup: ExitStack) -> StoredArray:
    name = stream.name
    try:
        shape, by_column, dtype = _header(stream)
    except InputError:
        raise
    except (ValueError, SyntaxError, TokenError, RecursionError) as error:
        raise file_error(name, f"the .npy header cannot be read ({error}).") from None
    if dtype.hasobject:
        raise file_error(
            name,
            "it holds pickled Python objects, which are never loaded. "
            "Save the array with a numeric or string dtype.",
        )
    row_bytes = math.prod(shape[1:]) * dtype.itemsize
    if min(shape, default=0) < 0 or not 0 < row_bytes <= MAX_LINE_BYTES:
        raise file_error(name, f"an array of shape {shape} and type {dtype} cannot be imported.")

    def values(data: bytes, count: int, stop: int) -> Array:
        if len(data) < count * dtype.itemsize:
            raise file_error(name, f"the file is truncated: it ends before row {stop}.")
        return np.frombuffer(data, dtype)

    def take_rows(start: int, stop: int) -> Array:
        data = stream.read((stop - start) * row_bytes)
        if stop == shape[0]:
            stream.read(1)  # An archive's checksum is compared only at its very end.
        return values(data, (stop - start) * math.prod(shape[1:]), stop).reshape(-1, *shape[1:])

    if not by_column or len(shape) != 2:
        return StoredArray(shape, dtype, take_rows)
    file = cleanup.enter_context(stream.random_access())
    offset = file.tell()

    def take_columns(start: int, stop: int) -> Array:
        columns = []
        for column in range(shape[1]):
            file.seek(min(offset + (column * shape[0] + start) * dtype.itemsize, 2**43))
            columns.append(values(file.read((stop - start) * dtype.itemsize), stop - start, stop))
        return np.column_stack(columns)

    return StoredArray(shape, dtype, take_columns)


def _header(stream: Stream) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    major, _ = npy_format.read_magic(stream)
    if major not in (1, 2, 3):
        raise ValueError(f"version {major} is not supported")
    size = int.from_bytes(stream.read(2 if major == 1 else 4), "little")
    if size > _MAX_HEADER_BYTES:
        raise ValueError(f"it is longer than the limit of {_MAX_HEADER_BYTES >> 20} MiB")
    # NumPy has no public reader for version 3, which is version 2 with names in UTF-8.
    text = stream.read(size).decode("utf-8" if major == 3 else "latin-1")
    escaped = text.encode("ascii", "backslashreplace")
    header = io.BytesIO(len(escaped).to_bytes(4, "little") + escaped)
    return npy_format.read_array_header_2_0(header, max_header_size=len(escaped))
