"""Feature maps, and the one gradient primitive over each."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from promise.contract.jobs import FeatureKind, FeatureSpec, LossKind
from promise.data.rows import Array, Matrix
from promise.losses import LOSSES

if TYPE_CHECKING:
    from promise.kernels.packed import PackedFeatures

_BLOCK_VALUES = 2**20
_CACHED_VALUES = 2**18
# Beyond this, rounding an argument to float32 costs more than 1e-6.
_FLOAT32_RADIANS = 25.0


class Labels(NamedTuple):
    """What turns a row's margin into its scalar: weight * loss'(margin, target)."""

    loss: LossKind
    targets: Array
    weights: Array

    def at(self, which: slice | Array) -> "Labels":
        return Labels(self.loss, self.targets[which], self.weights[which])


class Visit(NamedTuple):
    """The rows' margins, their new scalars s, and sum (s - old) a."""

    margins: Array
    scalars: Array
    change: Array


@dataclass(frozen=True)
class FeatureMap:
    """The identity. Inputs are scaled float64 rows, dense or sparse."""

    kind: FeatureKind
    count: int

    def arrays(self) -> dict[str, Array]:
        return {}

    def transform(self, x: Matrix) -> Matrix:
        return x

    def margins(self, x: Matrix, coef: Array, offset: float) -> Array:
        margins = np.empty(x.shape[0])
        for rows, block in self._blocks(x):
            margins[rows] = block @ coef + offset
        return margins

    def visit(self, x: Matrix, coef: Array, offset: float, labels: Labels, old: Array) -> Visit:
        """The gradient primitive. New scalars are rounded to `old`'s type before they are used."""
        margins, scalars, change = np.empty(len(old)), np.empty_like(old), np.zeros(self.count)
        for rows, block in self._blocks(x):
            margins[rows] = block @ coef + offset
            slopes = LOSSES[labels.loss].derivative(margins[rows], labels.targets[rows])
            scalars[rows] = labels.weights[rows] * slopes
            change += np.subtract(scalars[rows], old[rows], dtype=np.float64) @ block
        return Visit(margins, scalars, change)

    def _blocks(self, x: Matrix) -> Iterator[tuple[slice, Matrix]]:
        yield slice(None), x


@dataclass(frozen=True)
class RandomFeatures(FeatureMap):
    """sqrt(2/p) cos(x.W + phase) or max(x.W + phase, 0), for `frequencies` W of shape (d, p).

    Dense rows go through the fused kernel; sparse ones through SciPy, a few rows at a time.
    """

    frequencies: Array
    phases: Array

    def arrays(self) -> dict[str, Array]:
        return {"frequencies": self.frequencies, "phases": self.phases}

    def transform(self, x: Matrix) -> Array:
        """The features themselves, to float32 precision."""
        features = np.empty((x.shape[0], self.count), np.float32)
        height = max(1, _CACHED_VALUES // self.count, min(x.shape[1], 256))
        for start in range(0, len(features), height):
            rows = slice(start, start + height)
            self._activate(x[rows] @ self.frequencies, features[rows])
        return features

    def margins(self, x: Matrix, coef: Array, offset: float) -> Array:
        if sparse.issparse(x):
            return super().margins(x, coef, offset)
        return self._kernel.margins(x, coef, offset)

    def visit(self, x: Matrix, coef: Array, offset: float, labels: Labels, old: Array) -> Visit:
        if sparse.issparse(x):
            return super().visit(x, coef, offset, labels, old)
        return self._kernel.visit(x, coef, offset, labels, old)

    def _blocks(self, x: Matrix) -> Iterator[tuple[slice, Matrix]]:
        height = max(1, _BLOCK_VALUES // self.count)
        for start in range(0, x.shape[0], height):
            rows = slice(start, start + height)
            yield rows, self.transform(x[rows])

    def _activate(self, arguments: Array, out: Array) -> None:
        arguments += self.phases
        if self.kind == "relu":
            np.maximum(arguments, 0, out=out)
            return
        if max(arguments.max(), -arguments.min()) > _FLOAT32_RADIANS:
            arguments %= 2 * np.pi
        out[:] = arguments
        np.cos(out, out=out)
        out *= np.float32(np.sqrt(2 / self.count))

    @cached_property
    def _kernel(self) -> "PackedFeatures":
        from promise.kernels.packed import PackedFeatures

        return PackedFeatures(self.kind == "fourier", self.frequencies, self.phases)


def draw_features(
    spec: FeatureSpec, columns: int, rng: np.random.Generator, intercept: bool = True
) -> FeatureMap:
    if spec.kind == "linear":
        return FeatureMap("linear", columns)
    assert spec.count is not None
    frequencies = rng.standard_normal((columns, spec.count))
    if spec.kind == "relu":
        # As for one more column of ones. Without it every kink passes through the origin.
        phases = rng.standard_normal(spec.count) if intercept else np.zeros(spec.count)
        frequencies /= np.sqrt(spec.count)
        return RandomFeatures("relu", spec.count, frequencies, phases / np.sqrt(spec.count))
    assert spec.bandwidth is not None
    frequencies /= spec.bandwidth
    return RandomFeatures("fourier", spec.count, frequencies, rng.uniform(0, 2 * np.pi, spec.count))
