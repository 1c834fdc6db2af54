"""Each column's finite range, and whether float32 can hold its values."""

import numpy as np
from scipy import sparse

from promise.rows.blocks import Array, Matrix

# float32 has 7 digits. A column whose values exceed its spread by more than this keeps under 4.
_MAX_SIZE_TO_SPREAD = 1e3
# Squares of smaller values would vanish in float32, and it skips larger whole numbers.
_SMALLEST, _LARGEST = 1e-15, 2**24
# Among thousands of measurements a few pairs round alike by chance, which harms no model.
_CHANCE_MERGES = 0.002
_LONG_ROW = 1024


class Ranges:
    def __init__(self) -> None:
        self._low, self._high = np.empty(0), np.empty(0)
        self._entries = np.empty(0, np.int64)
        self.rows = 0
        self.latest = np.empty((2, 0))  # The least and greatest values in the last dense rows.

    def add(self, x: Matrix) -> dict[int, int]:
        """Take in some rows, and return the count of NaN in each column that has any."""
        self.rows += x.shape[0]
        if isinstance(x, np.ndarray):
            self._widen(x.shape[1])
            self._entries += len(x)
            self.latest = _bounds(x)
            if np.isinf(self.latest).any():
                self.latest = _bounds(np.where(np.isinf(x), np.nan, x))
            np.fmin(self._low, self.latest[0], out=self._low)
            np.fmax(self._high, self.latest[1], out=self._high)
            gaps = np.nonzero(np.isnan(x))[1] if np.isnan(x.min()) else np.empty(0, int)
        else:
            self._widen(int(x.indices.max(initial=-1)) + 1)
            missing = np.isnan(x.data)
            np.add.at(self._entries, x.indices, 1)
            np.minimum.at(self._low, x.indices[~missing], x.data[~missing])
            np.maximum.at(self._high, x.indices[~missing], x.data[~missing])
            gaps = x.indices[missing]
        columns, counts = np.unique(gaps, return_counts=True)
        return dict(zip(columns.tolist(), counts.tolist(), strict=True))

    def of(self, column: int) -> tuple[float, float]:
        return self._low[column], self._high[column]

    def dtype(self, sample: Matrix, columns: list[int] | None = None) -> type[np.floating]:
        """`sample` is some random rows."""
        if _rounding_merges(sample if columns is None else sample[:, columns]):
            return np.float64
        seen = self._low <= self._high
        if columns is not None:
            seen &= np.isin(np.arange(len(seen)), columns)
        low, high, zeros = self._low[seen], self._high[seen], self._entries[seen] < self.rows
        low, high = np.where(zeros, low.clip(max=0), low), np.where(zeros, high.clip(min=0), high)
        size, spread = np.maximum(-low, high), high - low
        blurred = (spread > 0) & (size > _MAX_SIZE_TO_SPREAD * spread)
        extreme = (size > _LARGEST) | ((size > 0) & (size < _SMALLEST))
        return np.float64 if (blurred | extreme).any() else np.float32

    def _widen(self, width: int) -> None:
        def padded(values: Array, fill: float) -> Array:
            return np.pad(values, (0, width - len(values)), constant_values=fill)

        if width > len(self._low):
            self._low, self._high = padded(self._low, np.inf), padded(self._high, -np.inf)
            self._entries = padded(self._entries, 0)


def _rounding_merges(x: Matrix) -> bool:
    """Whether float32 would make distinct values of some column into one."""
    _, columns, values = sparse.find(x)
    usable = np.abs(values) <= _LARGEST
    pairs, counts = np.unique(columns[usable] + 1j * values[usable], return_counts=True)
    merged = np.diff(pairs.astype(np.complex64)) == 0
    cells = np.bincount(pairs.real[1:][merged].astype(np.intp), (counts[1:] + counts[:-1])[merged])
    return bool(cells.max(initial=0) > _CHANCE_MERGES * x.shape[0])


def _bounds(x: Array) -> Array:
    """NumPy is slow across short rows, so many are laid end to end first."""
    together = max(1, _LONG_ROW // x.shape[1])
    whole = len(x) - len(x) % together
    long_rows = x[:whole].reshape(-1, together * x.shape[1])

    def by(pick: np.ufunc) -> Array:
        best = pick.reduce(long_rows, initial=np.nan).reshape(together, -1)
        return pick.reduce(np.vstack([best, x[whole:]]))

    return np.array([by(np.fmin), by(np.fmax)])
