"""Arrays as tables: one array of rows, or X with its labels and weights in arrays beside it."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from promise.columns.cells import listed, shown, word_key
from promise.rows.blocks import Array
from workers.readers.table import (
    LABEL_NAMES,
    Batch,
    Reading,
    Table,
    batch_rows,
    cells_of,
    file_error,
    require_width,
    row_locator,
)

_MATRIX_NAMES = ("x", "features", "data")


@dataclass(frozen=True)
class StoredArray:
    """`take(start, stop)` is called for consecutive ranges of rows, from the first on."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    take: Callable[[int, int], Array]


Opener = Callable[[], StoredArray]


def arrays_table(name: str, arrays: Mapping[str, Opener], reading: Reading) -> Table:
    matrix_name, vector_names, labelled = _roles(name, list(arrays), reading)
    matrix = arrays[matrix_name]()
    vectors = [arrays[vector]() for vector in vector_names]
    fields = matrix.dtype.names
    if len(matrix.shape) not in ((1,) if fields else (1, 2)):
        raise file_error(name, f"the array has shape {matrix.shape}, not (rows, columns).")
    rows, width = matrix.shape[0], len(fields) if fields else (*matrix.shape, 1)[1]
    require_width(name, width)
    for title, vector in zip(vector_names, vectors, strict=True):
        if vector.shape not in ((rows,), (rows, 1)):
            cause = f"{shown(title)} has shape {vector.shape}, but there are {rows:,} rows."
            raise file_error(name, cause)
    done = 0

    def batches(words: Collection[int], unused: Collection[int]) -> Iterator[Batch]:
        nonlocal done
        row_bytes = matrix.dtype.itemsize * (1 if fields else width)
        step = batch_rows(max(width, row_bytes // 8))
        for start in range(0, rows, step):
            done = min(start + step, rows)
            x = matrix.take(start, done)
            beside = [vector.take(start, done).reshape(-1) for vector in vectors]
            numbers = np.empty((len(x), table.width))
            if x.dtype.kind in "biuf":
                numbers[:, :width] = x.reshape(len(x), width)
                columns = dict(enumerate(beside, width))
            else:
                own = [x[title] for title in fields] if fields else x.reshape(len(x), width).T
                columns = dict(enumerate([*own, *beside]))
            text: dict[int, pa.Array] = {}
            for column, values in columns.items():
                cells = None if column in unused else _cells(values, column in words, table, column)
                if cells is not None and cells.type == pa.float64():
                    numbers[:, column] = cells.to_numpy(zero_copy_only=False)
                else:
                    numbers[:, column] = np.nan
                    text |= {} if cells is None else {column: cells}
            yield Batch(numbers, text, row_locator(start))

    table = Table(
        name,
        width + len(vectors),
        batches,
        names=[*fields, *vector_names] if fields else None,
        aside=dict(enumerate(vector_names, width)),
        label=width if labelled else None,
        share_read=lambda: done / max(rows, 1),
    )
    return table


def _cells(values: Array, as_words: bool, table: Table, column: int) -> pa.Array:
    try:
        if values.dtype.kind in "TU":
            values = values.astype(object)
        elif values.dtype.kind == "m" and np.datetime_data(values.dtype)[0] in ("W", "D", "h", "m"):
            values = values.astype("timedelta64[s]")  # Arrow has no longer unit.
        cells = pa.array(values.astype(values.dtype.newbyteorder("="), copy=False))
    except (pa.ArrowException, TypeError):
        cause = f"it holds {values.dtype}, neither real numbers nor words."
        raise file_error(table.name, cause, table.describe(column)) from None
    return cells_of(cells, as_words)


def _roles(name: str, titles: list[str], reading: Reading) -> tuple[str, list[str], bool]:
    """The array of rows, the arrays to read beside it, and whether the first is the label."""
    if len(titles) == 1:
        return titles[0], [], False
    if {"indptr", "format"} <= set(titles):
        raise file_error(name, "it is a SciPy sparse matrix. Save it, with its labels, as LIBSVM.")
    by_key = {word_key(title): title for title in titles}

    def first(*wanted: object) -> str | None:
        keys = (word_key(title) for title in wanted if isinstance(title, str))
        return next((by_key[key] for key in keys if key in by_key), None)

    # numpy.savez(path, X, y) calls its arrays arr_0 and arr_1.
    matrix = first(*_MATRIX_NAMES, "arr_0")
    if matrix is None:
        raise file_error(name, f"no array is called X. It has: {listed(titles) or 'none'}.")
    label = first(reading.options.label, *reversed(LABEL_NAMES), "labels", "arr_1")
    vectors = [title for title in (label, first(reading.options.weight)) if title]
    if unread := [title for title in titles if title not in (matrix, *vectors)]:
        reading.warn(f"{name}: these arrays were not read: {listed(unread)}.")
    return matrix, vectors, label is not None
