"""A feature map in the fused kernel's layout, and the choice of precision for each row."""

from collections.abc import Callable, Iterator

import numpy as np

from promise.compiler import piece_address
from promise.features.base import Visit
from promise.features.kernels import coarse, fused
from promise.features.kernels.tiles import COARSE_COSINE, COSINE, RELU, SCALES
from promise.losses.base import Labels
from promise.rows.blocks import Array

_NO_GRADIENT = np.empty((0, 0, 0))
_NO_LABELS = (1, 0.0, 0), np.empty((0, 1)), np.empty(0), np.empty((0, 0), np.float32)


class PackedFeatures:
    """Cosines or ReLUs. Rows whose usual argument passes `float32_limit` take a float64 kernel.

    With several `regions`, `locate` gives each row's. If `is_coarse`, rows that fit take int16.
    """

    def __init__(
        self,
        frequencies: Array,
        phases: Array,
        float32_limit: float,
        *,
        cosine: bool,
        is_coarse: bool = False,
        regions: int = 1,
        locate: Callable[[Array], Array] | None = None,
    ):
        self._cosine, self._frequencies, self._phases = cosine, frequencies, phases
        self._is_coarse, self._regions, self._locate = is_coarse, regions, locate
        self._scale = np.sqrt(2 / (len(phases) // regions)) if cosine else 1.0
        self._panels: dict[type, Array] = {}
        gain = float(np.vdot(frequencies, frequencies)) / len(phases)
        self._largest_square = float32_limit**2 / gain if gain else np.inf

    def margins(self, x: Array, coef: Array, base: Array) -> Array:
        margins = np.empty((len(x), len(coef)))
        margins[:] = base
        for _, arguments in self._sweeps(x, coef):
            fused.sweep(*arguments, *_NO_LABELS, margins, _NO_GRADIENT)
        return margins

    def visit(self, x: Array, coef: Array, base: Array, labels: Labels, old: Array) -> Visit:
        margins, scalars = np.empty(old.shape), old.astype(np.float32, order="C")
        margins[:] = base
        function, change = labels.function, np.zeros(coef.shape)
        address = piece_address(function.kernel_piece)
        piece = function.outputs, float(function.kernel_parameter), address
        targets, weights = (np.array(v, np.float64, order="C") for v in labels[1:])
        for scale, arguments in self._sweeps(x, coef):
            gradient = np.zeros((len(coef), self._regions, coef.shape[1] // self._regions))
            fused.sweep(*arguments, piece, targets, weights, scalars, margins, gradient)
            change += scale * gradient.reshape(coef.shape)
        return Visit(margins, scalars.astype(old.dtype, copy=False), change)

    def weighted(self, x: Array, factors: Array, spare: int = 0) -> Array:
        """Each row's own features times its factor, in float32, and `spare` columns of no use."""
        out = np.empty((len(x), len(self._phases) // self._regions + spare), np.float32)
        for scale, arguments in self._precisions(x):
            fused.write(*arguments, (scale * factors).astype(np.float32), out)
        return out

    def _sweeps(self, x: Array, coef: Array) -> Iterator[tuple[float, tuple]]:
        coef = np.require(coef, np.float64, ("C", "W")).reshape(len(coef), self._regions, -1)
        for scale, (*leading, form) in self._precisions(x):
            tiles = fused.tiles_per_block(x.shape[1], len(coef), form)
            yield scale, (*leading, form, coef, scale, tiles)

    def _precisions(self, x: Array) -> Iterator[tuple[float, tuple]]:
        """The features' scale and a kernel's leading arguments, for each precision needed."""
        x = np.require(x, np.float64, ("C", "W"))
        large = np.einsum("ij,ij->i", x, x) > self._largest_square
        located = self._locate(x) if self._locate and self._regions > 1 else None
        small = np.zeros(len(x), bool)
        if self._is_coarse:
            small = ~large
            small[np.flatnonzero(np.abs(x) > coarse.LARGEST_INPUT) // x.shape[1]] = False
        for dtype, chosen in ((np.float64, large), (np.float32, ~large ^ small), (np.int16, small)):
            order = np.flatnonzero(chosen)
            if not len(order):
                continue
            starts = np.array([0, len(order)])
            if located is not None:
                order = order[np.argsort(located[order].astype(np.uint16), kind="stable")]
                starts = np.searchsorted(located[order], np.arange(self._regions + 1))
            form = COARSE_COSINE if dtype is np.int16 else COSINE if self._cosine else RELU
            yield SCALES[form] * self._scale, (x, order, starts, self._packed(dtype), form)

    def _packed(self, dtype: type) -> Array:
        if dtype not in self._panels:
            turn = 2 * np.pi if self._cosine else 1.0
            phases = self._phases / turn
            if self._cosine:
                phases -= np.rint(phases)
            frequencies = self._frequencies / np.float64(turn)
            if dtype is np.int16:
                lines = coarse.lines(frequencies, phases)
            else:
                lines = np.vstack([phases, frequencies], dtype=dtype)
            self._panels[dtype] = fused.pack(lines, self._regions)
        return self._panels[dtype]
