"""Each column's range, which tells whether float32 can hold it."""

import numpy as np

from promise.rows.blocks import Array, Matrix

# float32 has 7 digits. A column whose values exceed its spread by more than this keeps under 4.
_MAX_SIZE_TO_SPREAD = 1e3
# Sums of squares of values outside this range would overflow or vanish in float32.
_SMALLEST, _LARGEST = 1e-15, 1e15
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

    def dtype(self, columns: list[int] | None = None) -> type[np.floating]:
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


def _bounds(x: Array) -> Array:
    """NumPy is slow across short rows, so many are laid end to end first."""
    together = max(1, _LONG_ROW // x.shape[1])
    whole = len(x) - len(x) % together
    long_rows = x[:whole].reshape(-1, together * x.shape[1])

    def by(pick: np.ufunc) -> Array:
        best = pick.reduce(long_rows, initial=np.nan).reshape(together, -1)
        return pick.reduce(np.vstack([best, x[whole:]]))

    return np.array([by(np.fmin), by(np.fmax)])
