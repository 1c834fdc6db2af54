"""Crosses: matrix columns that hold the label's statistics for a combination of keys."""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from promise.columns.times import DAY
from promise.encoding.packing import pack_array, unpack_array
from promise.plain_data import stored
from promise.rows.blocks import Array

_HOUR = DAY // 24
# A time's keys: the seconds in a step, and the steps in a cycle, or 0 if the key is a date.
TIME_KEYS = {
    "four weeks": (28 * DAY, 0),
    "week": (7 * DAY, 0),
    "day": (DAY, 0),
    "quarter-day": (6 * _HOUR, 0),
    "day and hour": (_HOUR, 0),
    "weekday": (DAY, 7),
    "hour": (_HOUR, 24),
    "quarter-hour": (900, 96),
    "five minutes": (300, 288),
}
# What a carried code is for a gap, since a matrix is finite.
GAP = -(2.0**60)


@stored("Key")
@dataclass(frozen=True)
class Key:
    """floor((code - origin) / step), from 0 to below `span`. A `cyclic` one wraps round."""

    column: int
    origin: float
    step: float
    span: int
    cyclic: bool = False

    @property
    def is_date(self) -> bool:
        return self.step > 1 and not self.cyclic

    def name(self, column: str) -> str:
        unit = self.step, self.span * self.cyclic
        return next((f"{column} {name}" for name, u in TIME_KEYS.items() if u == unit), column)


def combinations_of(keys: Sequence[Key], columns: Array) -> Array:
    """Each row's combination. `columns` holds the codes as (inputs, rows)."""
    from promise.encoding.hash_table import combine  # A dry run loads no compiler.

    return combine(columns, np.array([[*vars(key).values()] for key in keys], np.float64))


def space_of(keys: Sequence[Key]) -> int:
    return math.prod(key.span for key in keys)


def by_column(codes: Array) -> Array:
    return np.ascontiguousarray(codes.T, np.float64)


@stored("Cross")
@dataclass(frozen=True, eq=False)
class Cross:
    """`values` is (combinations + 2, cells + 1, statistics), in half precision.

    The statistics are the label's means and then, if `counted`, log(1 + count). The last cell is
    for new rows, and a model has no other. The last two rows are for a key outside its span, which
    scores as a typical row, and for an unseen combination.
    """

    keys: tuple[Key, ...]
    combinations: Array
    values: Array
    counted: bool

    @property
    def width(self) -> int:
        return self.values.shape[2]

    @property
    def inputs(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(key.column for key in self.keys))

    def name(self, name_of: Callable[[int], str]) -> str:
        return " x ".join(key.name(name_of(key.column)) for key in self.keys)

    def for_new_rows(self) -> "Cross":
        return replace(self, values=self.values[:, -1:])

    def apply(self, columns: Array, cells: Array | None = None) -> Array:
        """Training rows have `cells`."""
        places, count = self._table.find(combinations_of(self.keys, columns)), self.values.shape[1]
        return self._flat.take(places * count + (count - 1 if cells is None else cells), axis=0)

    def to_json(self) -> dict[str, Any]:
        return {
            "keys": [astuple(key) for key in self.keys],
            "gaps": pack_array(np.diff(self.combinations, prepend=0), "int64"),
            "values": pack_array(self.values[:, -1:], "float16"),
            "counted": self.counted,
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Cross":
        keys, gaps = tuple(Key(*key) for key in saved["keys"]), unpack_array(saved["gaps"])
        combinations, values = gaps.cumsum(), unpack_array(saved["values"])
        if len(values) != len(gaps) + 2 or combinations.max(initial=0) >= space_of(keys):
            raise ValueError("a cross's arrays do not fit together")
        return cls(keys, combinations, values, saved["counted"])

    def __reduce__(self) -> tuple[Any, ...]:
        return Cross, (self.keys, self.combinations, self.values, self.counted)

    @cached_property
    def _table(self) -> Any:
        from promise.encoding.hash_table import HashTable

        table = HashTable(len(self.combinations), space_of(self.keys))
        table.add(self.combinations.copy())  # A read-only array would be compiled for anew.
        return table

    @cached_property
    def _flat(self) -> Array:
        return np.ascontiguousarray(self.values).reshape(-1, self.width)


def statistic_names(name: str, width: int, counted: bool) -> list[str]:
    return [*(f"{name} mean {n + 1}" for n in range(width - counted)), f"{name} count"][:width]


class CrossColumns:
    """The matrix's last columns: the codes of the `carried` inputs, then each cross's statistics.

    The codes are 0 in training rows, so a model ignores them. They let a report change one input
    of an encoded row, and look up the crosses again.
    """

    def __init__(self, crosses: Sequence[Cross]):
        self.crosses = crosses
        self.carried = sorted({column for cross in crosses for column in cross.inputs})
        self.sources: list[tuple[int, ...]] = [(column,) for column in self.carried]
        self.sources += [cross.inputs for cross in crosses for _ in range(cross.width)]
        self.width = len(self.sources)
        self._starts = np.cumsum([len(self.carried), *(cross.width for cross in crosses)])

    def names(self, name_of: Callable[[int], str]) -> list[str]:
        names = [f"{name_of(column)} code" for column in self.carried]
        for cross in self.crosses:
            names += statistic_names(cross.name(name_of), cross.width, cross.counted)
        return names

    def fill(self, x: Array, codes: Array, cells: Array | None = None) -> None:
        if not self.crosses:
            return
        columns, own = by_column(codes), x[:, -self.width :]
        if cells is None:
            own[:, : len(self.carried)] = np.nan_to_num(columns[self.carried].T, nan=GAP)
        found = [cross.apply(columns, cells) for cross in self.crosses]
        own[:, len(self.carried) :] = np.hstack(found)

    def codes(self, x: Array, column: int) -> Array:
        """A carried input's, in the encoded rows `x`."""
        codes = x[:, self.carried.index(column) - self.width]
        return np.where(codes == GAP, np.nan, codes)

    def recode(self, x: Array, column: int, codes: Array) -> None:
        """Gives a carried input other codes in the rows `x`, and its crosses what follows."""
        own, columns = x[:, -self.width :], np.empty((self.carried[-1] + 1, len(x)))
        own[:, self.carried.index(column)] = np.nan_to_num(codes, nan=GAP)
        columns[self.carried] = [self.codes(x, other) for other in self.carried]
        for cross, start in zip(self.crosses, self._starts, strict=False):
            if column in cross.inputs:
                own[:, start : start + cross.width] = cross.apply(columns)
