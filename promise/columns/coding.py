"""From cells to predict on to codes: numbers, seconds and places among a column's levels."""

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from promise.columns.cells import MISSING_NUMBERS, CellError, word_key
from promise.columns.durations import duration_share, parse_durations, typed_seconds
from promise.columns.levels import Levels, distinct_words, truth_values
from promise.columns.numbers import NumberStyle
from promise.columns.remarks import CellCount, ErrorCells
from promise.columns.times import DAY, TimeStyle
from promise.rows.blocks import Array

# Up to here Python reads cells sooner than Arrow can be called.
_FEW_CELLS = 16
_ISO_TIME = re.compile(
    r"(19|20)\d\d-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(Z|[-+][01]\d:[0-5]\d)?)?", re.ASCII
)


class Coder:
    """Reads columns as a model knows them, and counts the cells that it has no use for.

    The training `means` tell which numbers may be booleans, and which times are times of day.
    The `empty` columns had no values in training. `local_times` go by each cell's own clock.
    """

    def __init__(
        self,
        levels: Mapping[int, Levels],
        times: Collection[int],
        local_times: Collection[int],
        day_first: bool | None,
        means: Array,
        empty: Collection[int],
    ):
        self._levels, self._times, self._style = levels, times, TimeStyle(day_first)
        self._local_times = local_times
        self._means, self._empty, self._errors = means, set(empty), ErrorCells()
        self._unseen = CellCount("with an unseen level scored as a typical row")
        self._unused = CellCount("had no effect, in columns that were empty in training")

    @property
    def unseen(self) -> CellCount:
        return self._unseen

    def codes(self, column: int, cells: pa.Array, numbers: NumberStyle) -> Array:
        if column in self._levels:
            return self._places(column, cells)
        if column in self._empty:
            words, places = distinct_words(cells)
            if filled := [n for n, word in enumerate(words) if word.lower() not in MISSING_NUMBERS]:
                self._unused.add(column, int(np.isin(places, filled).sum()), words[filled[0]])
            return np.full(len(cells), np.nan)
        cells = self._errors.emptied(column, cells)
        try:
            return self._seconds(column, cells) if column in self._times else numbers.parse(cells)
        except CellError:
            if (values := self._respelled(column, cells)) is None:
                raise
            return values

    def codes_of_objects(self, column: int, cells: Any, numbers: NumberStyle) -> Array:
        """`cells` are an array or a data frame's column."""
        if isinstance(cells, np.ndarray) and cells.dtype == object and len(cells) <= _FEW_CELLS:
            plain = [self._plain_code(column, cell) for cell in cells.tolist()]
            if None not in plain:
                return np.array(plain, np.float64)
        if column in self._levels or column in self._empty or column in self._times:
            return self.codes(column, as_arrow(cells), numbers)
        cells = np.asarray(cells)
        if cells.dtype.kind == "m":
            return cells / np.timedelta64(1, "s")
        if cells.dtype.kind in "biuf" or set(map(type, cells)) <= {float, np.float64, np.float32}:
            return cells.astype(np.float64)
        values = [_as_number(cell) for cell in cells]
        if any(value is None for value in values):
            words = [_as_word(c) if v is None else None for c, v in zip(cells, values, strict=True)]
            parsed = self.codes(column, pa.array(words, pa.string()), numbers)
            values = [p if v is None else v for p, v in zip(parsed, values, strict=True)]
        return np.array(values, np.float64)

    def remarks(self, describe: Callable[[int], str]) -> list[str]:
        counts = self._errors, self._unused, self._unseen
        return [remark for count in counts if count.counts for remark in count.remarks(describe)]

    def _plain_code(self, column: int, cell: object) -> float | None:
        """The code of a cell that is spelled in the usual way; None if it needs a closer look."""
        kind = type(cell)
        if levels := self._levels.get(column):
            if cell is None:
                return levels.find("")
            return levels.place(str(cell)) if kind is str or kind is int else None
        if cell is None:
            return np.nan
        if column in self._empty:
            return None
        if column in self._times:
            is_local = column in self._local_times
            return _iso_seconds(cell, is_local) if isinstance(cell, str) else None
        return _as_number(cell) if kind is float or kind is int else None

    def _seconds(self, column: int, cells: pa.Array) -> Array:
        times = self._style.read(cells)
        if self._style.doubt:
            raise self._style.doubt
        return times.local if column in self._local_times else times.instants

    def _respelled(self, column: int, cells: pa.Array) -> Array | None:
        """A column of numbers that is written as booleans or as durations throughout."""
        mean, is_time = self._means[column], column in self._times
        if not is_time and 0 <= mean <= 1 and (values := truth_values(cells)) is not None:
            return values
        if is_time and not 0 <= mean < DAY:
            return None
        words, places = distinct_words(cells)
        if duration_share(words, np.bincount(places), any_spelling=True) > 0.5:
            return parse_durations(cells)
        return None

    def _places(self, column: int, cells: pa.Array) -> Array:
        words, places = distinct_words(cells)
        found = [self._levels[column].find(word) for word in words]
        if unseen := [place for place, code in enumerate(found) if code is None]:
            self._unseen.add(column, int(np.bincount(places)[unseen].sum()), words[unseen[0]])
        return np.array(found, np.float64)[places]


def as_arrow(cells: Any) -> pa.Array:
    """An array or a data frame's column, as text unless all its cells have one simple type.

    A duration becomes its seconds, and a pandas period the time at which it starts.
    """
    if str(getattr(cells, "dtype", "")).startswith("period"):
        cells = cells.dt.to_timestamp()
    with suppress(pa.ArrowException, TypeError, OverflowError, UnicodeError):
        typed = cells if isinstance(cells, pa.ChunkedArray) else pa.array(cells, from_pandas=True)
        typed = typed.combine_chunks() if isinstance(typed, pa.ChunkedArray) else typed
        typed = typed.dictionary_decode() if pa.types.is_dictionary(typed.type) else typed
        if pa.types.is_duration(typed.type):
            return typed_seconds(typed)
        if pa.types.is_large_string(typed.type) or pa.types.is_string_view(typed.type):
            return typed.cast(pa.string())
        compound = pa.types.is_nested(typed.type) or isinstance(typed.type, pa.BaseExtensionType)
        # Arrow would move a list of datetimes into the zone of the first.
        rezoned = getattr(typed.type, "tz", None) and str(getattr(cells, "dtype", "")) == "object"
        if not (compound or rezoned or pa.types.is_binary(typed.type)):
            return typed
    if hasattr(cells, "cat") and hasattr(cells.cat, "categories"):
        # Beside a gap, pandas would hand out the interval (0, 5] as (0.0, 5.0].
        words = pa.array([*map(_as_word, cells.cat.categories), ""], pa.string())
        return words.take(cells.cat.codes.to_numpy(np.intp) % len(words))
    return pa.array([_as_word(cell) for cell in cells], pa.string())


def _iso_seconds(cell: str, is_local: bool) -> float | None:
    if _ISO_TIME.fullmatch(cell):
        with suppress(ValueError):
            moment = datetime.fromisoformat(cell)
            as_utc = is_local or not moment.tzinfo
            return (moment.replace(tzinfo=UTC) if as_utc else moment).timestamp()
    return None


def _as_word(cell: object) -> str:
    if isinstance(cell, str):
        return cell.encode(errors="replace").decode()  # JSON can carry half a surrogate pair.
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if (word := str(cell)) in ("None", "nan", "NaT", "<NA>") else word


def _as_number(cell: Any) -> float | None:
    """None for what Python itself does not read as a real number."""
    if isinstance(cell, timedelta | np.timedelta64):
        return float(
            cell / np.timedelta64(1, "s") if isinstance(cell, np.generic) else cell.total_seconds()
        )
    # float() would read "1_000", drop an imaginary part and count a time's nanoseconds.
    if isinstance(cell, complex | np.datetime64) or (isinstance(cell, str) and "_" in cell):
        return None
    try:
        return float(cell)
    except OverflowError:
        return np.inf
    except (TypeError, ValueError):
        return np.nan if word_key(str(cell)) in MISSING_NUMBERS else None
