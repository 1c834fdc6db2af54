"""A feature map in the fused kernel's layout, and the choice of precision for each row."""

from collections.abc import Iterator

import numpy as np

from promise.data.rows import Array
from promise.features import Labels, Visit
from promise.kernels import fused

# Rounding in float32 costs an argument about 3e-8 sqrt(d) of its size. Rows for which that would
# pass 3e-6 radians take the float64 kernel, as do ReLU rows that could overflow.
_FLOAT32_RADIANS = 100.0
_FLOAT32_MAGNITUDE = 1e10
_NOTHING = np.empty(0)


class PackedFeatures:
    def __init__(self, fourier: bool, frequencies: Array, phases: Array):
        columns, self._count = frequencies.shape
        self._fourier, self._frequencies, self._phases = fourier, frequencies, phases
        self._scale = fused.COSINE_SCALE * np.sqrt(2 / self._count) if fourier else 1.0
        self._tiles = fused.tiles_per_block(columns)
        self._panels: dict[type, Array] = {}
        gain = float(np.vdot(frequencies, frequencies)) / self._count
        limit = _FLOAT32_RADIANS if fourier else _FLOAT32_MAGNITUDE
        self._largest_square = limit**2 / gain if gain else np.inf

    def margins(self, x: Array, coef: Array, offset: float) -> Array:
        margins = np.empty(len(x))
        for rows, panels in self._by_precision(x):
            margins[rows] = self._sweep(x[rows], panels, coef, offset, None, _NOTHING)[0]
        return margins

    def visit(self, x: Array, coef: Array, offset: float, labels: Labels, old: Array) -> Visit:
        margins, scalars, change = np.empty(len(x)), np.empty_like(old), np.zeros(self._count)
        for rows, panels in self._by_precision(x):
            margins[rows], scalars[rows], gradient = self._sweep(
                x[rows], panels, coef, offset, labels.at(rows), old[rows]
            )
            change += self._scale * gradient[: self._count]
        return Visit(margins, scalars, change)

    def _sweep(
        self, x: Array, panels: Array, coef: Array, offset: float, labels: Labels | None, old: Array
    ) -> tuple[Array, Array, Array]:
        padded = np.zeros(panels.shape[0] * panels.shape[2])
        np.multiply(coef, self._scale, out=padded[: self._count])
        margins, scalars = np.empty(len(x)), old.astype(np.float32)
        gradient = np.zeros_like(padded) if labels else _NOTHING
        loss, targets, weights = labels or ("squared", _NOTHING, _NOTHING)
        fused.sweep(
            np.ascontiguousarray(x, np.float64),
            panels,
            self._fourier,
            padded,
            float(offset),
            self._tiles,
            loss == "logistic",
            np.array(targets, np.float64),
            np.array(weights, np.float64),
            scalars,
            margins,
            gradient,
        )
        return margins, scalars, gradient

    def _by_precision(self, x: Array) -> Iterator[tuple[slice | Array, Array]]:
        large = np.einsum("ij,ij->i", x, x) > self._largest_square
        if not large.any():
            yield slice(None), self._packed(np.float32)
            return
        yield large, self._packed(np.float64)
        if not large.all():
            yield ~large, self._packed(np.float32)

    def _packed(self, dtype: type) -> Array:
        if dtype not in self._panels:
            turn = 2 * np.pi if self._fourier else 1.0
            phases = self._phases / turn
            if self._fourier:
                phases -= np.rint(phases)
            self._panels[dtype] = fused.pack(self._frequencies / turn, phases, dtype)
        return self._panels[dtype]
