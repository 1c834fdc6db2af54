"""Cut up a very wide table's rows. Arrow's CSV reader would take 10 kB for each column."""

import csv
import io
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promise.rows.blocks import Array
from workers.readers.table import Cells

WIDE_COLUMNS = 2_000


def wide_cells(
    text: bytes, mark: str, width: int, numeric: set[int], decimal: str, gaps: Sequence[str]
) -> Cells:
    """As that reader would give them, down to an ArrowInvalid for a row or number that is wrong."""
    rows = _rows(text, mark)
    if (pc.list_value_length(rows).to_numpy() != width).any():
        raise pa.ArrowInvalid("a row has another number of columns")
    cells, height = rows.flatten(), len(rows)

    def by_column(columns: list[int]) -> pa.Array:
        starts = width * np.arange(height, dtype=np.int32)
        return cells.take((np.array(columns, np.int32)[:, None] + starts).ravel())

    numbers, parsed = np.full((height, width), np.nan), sorted(numeric)
    for part in (parsed[n : n + WIDE_COLUMNS] for n in range(0, len(parsed), WIDE_COLUMNS)):
        numbers[:, part] = _numbers(by_column(part), decimal, gaps).reshape(len(part), height).T
    others = [column for column in range(width) if column not in numeric]
    words = by_column(others)
    return numbers, {column: words.slice(n * height, height) for n, column in enumerate(others)}


def _rows(text: bytes, mark: str) -> pa.Array:
    if b'"' not in text:
        lines = pa.array([line for line in text.split(b"\n") if line], pa.string())
        return pc.split_pattern(lines, mark)
    records = csv.reader(io.StringIO(text.decode(), newline="\n"), delimiter=mark)
    kind = pa.list_(pa.string())
    return pa.concat_arrays([pa.array([cells], kind) for cells in records if cells])


def _numbers(cells: pa.Array, decimal: str, gaps: Sequence[str]) -> Array:
    cells = pc.if_else(pc.is_in(cells, pa.array(gaps)), None, pc.ascii_trim_whitespace(cells))
    if decimal == ",":  # A point is then no part of a plain number.
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
