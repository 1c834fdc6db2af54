"""Tell a header such as `region,2022,2023,2024` from a first row of data."""

import re
from collections.abc import Sequence

import numpy as np

from promise.columns.cells import PADDING
from promise.columns.numbers import is_missing, looks_numeric
from promise.rows.blocks import Array

_COLUMNS_WEIGHED = 50
# With fewer rows below it, no cell stands out from its column.
_FEWEST_ROWS = 8


def are_numeric_names(
    cells: Sequence[str], rows: Sequence[Sequence[str]], numeric: Sequence[bool | None]
) -> bool:
    """Each rule needs two signs, so that a row with one slip or outlier stays a row."""
    columns = [c for c, cell in enumerate(cells) if not np.isnan(_value(cell))][:_COLUMNS_WEIGHED]
    if not columns or not rows:
        return False
    names = np.array([_value(cells[column]) for column in columns])
    values = np.array([[_value(row[column]) for column in columns] for row in rows])
    steps = np.diff(names)
    ordered = (steps > 0).all() or (steps < 0).all()
    adjacent = columns[-1] - columns[0] == len(columns) - 1
    series = adjacent and _are_series(names[None])[0] and not _are_series(values).any()
    if ordered and _are_years(names).all():
        unlike_rows = not _are_years(values).all(axis=1).any()
        close = len(names) > 1 and np.abs(steps).max() <= 10
        if (close and unlike_rows) or (series and len(names) > 2):
            return True
    if len(rows) < _FEWEST_ROWS:
        return False
    outlying = _are_outlying(names, values)
    if any(_is_odd_word(cell, c, rows, numeric) for c, cell in enumerate(cells)):
        return bool((series and len(names) > 2) or (ordered and outlying.all()))
    return bool(ordered and len(names) >= 5 and (outlying.all() or (series and outlying.any())))


def _value(cell: str) -> float:
    plain = re.fullmatch(r"-?[0-9]{1,15}(?:[.,][0-9]+)?", cell.strip(PADDING))
    return float(plain[0].replace(",", ".")) if plain else np.nan


def _are_years(values: Array) -> Array:
    return (values >= 1800) & (values <= 2200) & (values == np.round(values))


def _are_series(rows: Array) -> Array:
    """Which rows rise or fall in equal steps."""
    steps = np.diff(rows, axis=1)
    return (np.isclose(steps, steps[:, :1]) & (steps != 0)).all(axis=1)


def _are_outlying(names: Array, values: Array) -> Array:
    """Far outside its column's range, or a whole number above fractions."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    far = (high > low) & ((names < 2 * low - high) | (names > 2 * high - low))
    return far | ((names % 1 == 0) & ((values % 1 > 0).mean(axis=0) > 0.8))


def _is_odd_word(
    cell: str, column: int, rows: Sequence[Sequence[str]], numeric: Sequence[bool | None]
) -> bool:
    """A word above numbers or dates, or above a few other words that repeat."""
    if looks_numeric(cell) or is_missing(cell) or cell.startswith("#"):
        return False
    below = [row[column] for row in rows]
    digits = not re.search(r"\d", cell) and all(re.search(r"\d", other) for other in below)
    return bool(numeric[column]) or digits or 4 * len(set(below)) <= len(below)
