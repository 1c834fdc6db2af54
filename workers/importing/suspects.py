"""Warn of what ruins a model in silence: far outliers, and columns that give the label away."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from promise.encoding.schema import Schema
from promise.rows.blocks import Array, Rows
from promise.rows.labels import MAX_NUMBERED_CLASSES

_MOST_NAMED = 5
_MOST_EXAMINED = 200
# How far beyond the other values an outlier lies, in units of their whole range.
_FAR, _FAR_FOR_NINES = 200, 3
_NINES = re.compile(r"-?9{3,}(\.9+)?")
_MIN_OUTLIER_ROWS, _MIN_LEAK_ROWS = 20, 100
# The share of the label's variation that a column must leave unexplained to be above suspicion.
_UNEXPLAINED_CLASSES, _UNEXPLAINED_RANKS = 0.02, 0.002


class Extreme(NamedTuple):
    value: float
    file: str
    locate: Callable[[int], str]
    row: int


class Extremes:
    """Each column's lowest and highest values and their places, where those stood out when read."""

    def __init__(self) -> None:
        self._first: tuple[Array, Array, str, Callable[[int], str]] | None = None
        self._later: dict[tuple[int, int], Extreme] = {}
        self._bounds = np.empty((2, 0))

    def add(self, x: Array, bounds: Array, file: str, locate: Callable[[int], str]) -> None:
        """`bounds` are the least and the greatest of each column of `x`."""
        if self._first is None:
            rows = np.array([(x == bound).argmax(axis=0) for bound in bounds])
            self._first, self._bounds = (bounds, rows, file, locate), bounds
            return
        low, high = self._bounds
        within = np.array([bounds[0] >= 2 * low - high, bounds[1] <= 2 * high - low])
        for side, key in np.argwhere(~within & ~np.isnan(bounds)).tolist():
            value = bounds[side, key]
            row = int((x[:, key] == value).argmax())
            self._later[side, key] = Extreme(value, file, locate, row)
        self._bounds = np.array([np.fmin(low, bounds[0]), np.fmax(high, bounds[1])])

    def outliers(self, sample: Array, keys: list[int]) -> Iterator[tuple[int, Extreme, str]]:
        """The key, the outlier and the usual range. `sample` has a column for each of `keys`."""
        if self._first is None or len(sample) < _MIN_OUTLIER_ROWS:
            return
        bounds, rows, file, locate = self._first
        ordered = np.sort(sample, axis=0)
        last = (~np.isnan(sample)).sum(axis=0) - 1
        low, high = (ordered[last * n // 4, np.arange(len(keys))] for n in (1, 3))
        reach = np.ptp(self._bounds[:, keys], axis=0)
        suspicion = np.nan_to_num(reach / (high - low + 1e-3 * reach + 1e-300))
        for place in np.sort(np.argsort(-suspicion)[:_MOST_EXAMINED]).tolist():
            key, values = keys[place], np.unique(ordered[: last[place] + 1, place])
            for side in (1, 0):
                first = Extreme(bounds[side, key], file, locate, int(rows[side, key]))
                extreme = self._later.get((side, key), first)
                if usual := _usual_range(values, extreme.value):
                    yield key, extreme, usual
                    break


def _usual_range(distinct: Array, value: float) -> str | None:
    """Of the other values, if `value` is far outside it."""
    others = distinct[~np.isclose(distinct, value, rtol=1e-6, atol=0)]
    nines = _NINES.fullmatch(f"{value:.15g}")
    if len(others) < (2 if nines else 5):
        return None
    trimmed = (len(others) + 180) // 200
    low, high = others[trimmed], others[-1 - trimmed]
    far = max(value - high, low - value) > (_FAR_FOR_NINES if nines else _FAR) * (high - low)
    return f"{low:.4g} to {high:.4g}" if far else None


def outlier_warnings(
    extremes: Extremes, sample: Rows, schema: Schema, keys: list[int]
) -> list[str]:
    """`keys` are those that `extremes` has for the schema's inputs."""
    others = {*schema.categories, *schema.times, *schema.texts, *schema.offset_inputs}
    numbers = {key: column for column, key in enumerate(keys) if column not in others}
    x = sample.x.take(list(numbers.values()), axis=1).astype(np.float64)
    return [
        f"{extreme.file}, {extreme.locate(extreme.row)}, {schema.describe(numbers[key])}: "
        f"{extreme.value:.10g} is far from the other values, which run from about {usual}. It can "
        "hide this column from a linear model. If it stands for a missing value, leave it empty."
        for key, extreme, usual in list(extremes.outliers(x, list(numbers)))[:_MOST_NAMED]
    ]


def leak_warnings(sample: Rows, schema: Schema) -> list[str]:
    """A column gives the label away if rows that are neighbours in it have the same label."""
    labels, places, counts = np.unique(sample.y, return_inverse=True, return_counts=True)
    by_class = schema.has_word_labels or len(labels) <= MAX_NUMBERED_CLASSES
    if len(sample) < _MIN_LEAK_ROWS or len(sample) - counts.max() < 10:
        return []
    columns = np.ascontiguousarray(sample.x.T)
    order = np.argsort(columns, axis=1)
    y = sample.y if by_class else (counts.cumsum() - counts / 2)[places]
    steps = np.diff(y[order], axis=1)
    pairs = np.full(len(columns), len(sample) - 1)
    for column in schema.categories:  # Its levels are in no order.
        same = np.diff(columns[column, order[column]]) == 0
        steps[column] *= same
        pairs[column] = same.sum()
    if by_class:
        changes = np.count_nonzero(steps, axis=1) - (len(labels) - 1)
        allowed = _UNEXPLAINED_CLASSES * (1 - np.square(counts / len(sample)).sum())
    else:
        changes, allowed = np.square(steps).sum(axis=1), _UNEXPLAINED_RANKS * 2 * y.var()
    leaks = np.flatnonzero((changes <= allowed * pairs) & (2 * pairs > len(sample)))
    return [
        f"The label can be told almost exactly from {schema.describe(column)} alone. If that will "
        "not be known when you predict, leave it out with `drop`."
        for column in leaks[:_MOST_NAMED].tolist()
        if column not in schema.offset_inputs
    ]
