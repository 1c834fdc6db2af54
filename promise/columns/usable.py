"""Find the values that cannot be computed with, and stand in for infinite ones."""

import numpy as np

from promise.columns.cells import LARGEST_VALUE
from promise.rows.blocks import Matrix


def stand_ins(low: float, high: float) -> tuple[float, float]:
    """For -inf and inf: beyond a column's finite range, but not outliers to a linear model."""
    if not low <= high:
        return -1.0, 1.0
    margin = max((high - low) / 8, 1e-6 * max(-low, high)) or 1.0
    return float(max(low - margin, -LARGEST_VALUE)), float(min(high + margin, LARGEST_VALUE))


def first_unusable(x: Matrix, *, allow_missing: bool = True) -> tuple[int, int, str] | None:
    """The row and column of the first value that cannot be computed with, and why."""
    values = x if isinstance(x, np.ndarray) else x.data
    limit = np.float64(LARGEST_VALUE)
    if not values.size or -limit <= values.min() <= values.max() <= limit:
        return None
    bad = np.abs(values) > limit
    if not allow_missing:
        bad |= np.isnan(values)
    if not bad.any():
        return None
    first = int(bad.argmax())
    if isinstance(x, np.ndarray):
        row, column = divmod(first, x.shape[1])
    else:
        row, column = int(np.searchsorted(x.indptr, first, "right")) - 1, int(x.indices[first])
    value = values.flat[first]
    if np.isnan(value):
        return row, column, "the value is missing (NaN), and there is no training mean to fill it."
    if np.isinf(value):
        return row, column, f"the value is infinite ({value}). Use a finite number."
    return row, column, f"{value:g} is beyond the limit of {LARGEST_VALUE:g}. Rescale the column."
