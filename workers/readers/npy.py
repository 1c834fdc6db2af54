"""NumPy's .npy format, streamed. Pickled arrays are refused, never loaded."""

import math
from contextlib import ExitStack
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy_format

from promise.contract.errors import InputError
from promise.rows.blocks import Array
from workers.limits import MAX_LINE_BYTES
from workers.readers.arrays import StoredArray
from workers.readers.stream import Stream
from workers.readers.table import file_error

MAGIC = npy_format.MAGIC_PREFIX


def open_npy(stream: Stream, cleanup: ExitStack) -> StoredArray:
    name = stream.name
    try:
        major, _ = npy_format.read_magic(stream)
        readers = {1: npy_format.read_array_header_1_0, 2: npy_format.read_array_header_2_0}
        if major not in readers:
            raise ValueError(f"version {major} is not supported")
        shape, by_column, dtype = readers[major](stream)
    except InputError:
        raise
    except (ValueError, SyntaxError, TokenError) as error:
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
