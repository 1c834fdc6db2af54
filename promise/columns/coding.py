"""From cells to predict on to codes: numbers, Unix seconds and places among a column's levels."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from promise.columns.cells import MISSING_NUMBERS, counted, shown, word_key
from promise.columns.levels import Levels, distinct_words
from promise.columns.numbers import NumberStyle
from promise.columns.times import TimeStyle
from promise.rows.blocks import Array

_COLUMNS_NAMED = 5


class Coder:
    """Reads columns as a model knows them, and counts the cells whose level it has not seen."""

    def __init__(
        self, levels: Mapping[int, Levels], times: Collection[int], day_first: bool | None
    ):
        self._levels, self._times, self._style = levels, times, TimeStyle(day_first)
        self.unseen: Counter[int] = Counter()
        self._examples: dict[int, str] = {}

    def codes(self, column: int, cells: pa.Array, numbers: NumberStyle) -> Array:
        if column in self._levels:
            return self._places(column, cells)
        if column not in self._times:
            return numbers.parse(cells)
        seconds = self._style.parse(cells)
        if self._style.doubt:
            raise self._style.doubt
        return seconds

    def codes_of_objects(self, column: int, cells: Any, numbers: NumberStyle) -> Array:
        """`cells` are an array or a data frame's column."""
        if column in self._levels or column in self._times:
            return self.codes(column, as_arrow(cells), numbers)
        return as_numbers(cells, numbers)

    def _places(self, column: int, cells: pa.Array) -> Array:
        words, places = distinct_words(cells)
        found = [self._levels[column].find(word) for word in words]
        if unseen := [place for place, code in enumerate(found) if code is None]:
            self.unseen[column] += int(np.bincount(places)[unseen].sum())
            self._examples.setdefault(column, words[unseen[0]])
        return np.array(found, np.float64)[places]

    def remark(self, describe: Callable[[int], str]) -> str:
        each = [
            f"{count:,} in {describe(column)}, such as {shown(self._examples[column])}"
            for column, count in self.unseen.most_common(_COLUMNS_NAMED)
        ]
        more = "; ..." if len(self.unseen) > len(each) else ""
        cells = counted(self.unseen.total(), "cell")
        return f"{cells} with an unseen level scored as a typical row ({'; '.join(each)}{more})."


def as_arrow(cells: Any) -> pa.Array:
    """An array or a data frame's column, as text unless all its cells have one simple type."""
    with suppress(pa.ArrowException, TypeError, OverflowError, UnicodeError):
        typed = pa.array(cells, from_pandas=True)
        typed = typed.combine_chunks() if isinstance(typed, pa.ChunkedArray) else typed
        typed = typed.dictionary_decode() if pa.types.is_dictionary(typed.type) else typed
        if not pa.types.is_nested(typed.type) and not pa.types.is_binary(typed.type):
            return typed
    return pa.array([_as_word(cell) for cell in cells], pa.string())


def as_numbers(cells: Any, style: NumberStyle) -> Array:
    cells = np.asarray(cells)
    if cells.dtype.kind in "biuf" or set(map(type, cells)) <= {float, np.float64, np.float32}:
        return cells.astype(np.float64)
    values = [_as_number(cell) for cell in cells]
    if any(value is None for value in values):
        rest = [_as_word(c) if v is None else None for c, v in zip(cells, values, strict=True)]
        parsed = style.parse(pa.array(rest, pa.string()))
        values = [p if v is None else v for p, v in zip(parsed, values, strict=True)]
    return np.array(values, np.float64)


def _as_word(cell: object) -> str:
    if isinstance(cell, str):
        return cell.encode(errors="replace").decode()  # JSON can carry half a surrogate pair.
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if (word := str(cell)) in ("None", "nan", "NaT", "<NA>") else word


def _as_number(cell: Any) -> float | None:
    """None for what Python itself does not read as a real number."""
    # float() would read "1_000", drop an imaginary part and count a time's nanoseconds.
    if isinstance(cell, complex | np.datetime64 | np.timedelta64) or (
        isinstance(cell, str) and "_" in cell
    ):
        return None
    try:
        return float(cell)
    except OverflowError:
        return np.inf
    except (TypeError, ValueError):
        return np.nan if word_key(str(cell)) in MISSING_NUMBERS else None
