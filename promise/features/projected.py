"""What Fourier, ReLU and learned features share: a function of x.W + phase, made on the fly."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy import sparse

from promise.encoding.scalings.base import Scaling
from promise.features.base import FeatureMap, Moments, Visit
from promise.losses.base import Labels
from promise.rows.blocks import Array, Matrix
from promise.rows.source import RowSource

if TYPE_CHECKING:
    from promise.features.kernels.packed import PackedFeatures

_BLOCK_VALUES = 2**20
_CACHED_VALUES = 2**18


@dataclass(frozen=True)
class Projected(FeatureMap):
    """`frequencies` W is (inputs, size) and `phases` is (size,).

    Dense rows go through the fused kernel; sparse ones through SciPy, a few rows at a time.
    """

    dtype = np.float32
    resolution = 0.1
    # Rows whose usual argument passes this take the float64 kernel.
    float32_limit: ClassVar[float]

    frequencies: Array
    phases: Array
    is_coarse: bool = field(default=False, kw_only=True)

    @classmethod
    def restored(cls, arrays: dict[str, Array]) -> FeatureMap:
        frequencies, phases = cls._checked(arrays)
        return cls(len(phases), frequencies, phases)

    @staticmethod
    def _checked(arrays: dict[str, Array]) -> tuple[Array, Array]:
        frequencies, phases = arrays["frequencies"], arrays["phases"]
        # The kernel checks no bounds, so a file's shapes must agree before it sees them.
        if frequencies.shape != (len(arrays["shift"]), *phases.shape) or phases.ndim != 1:
            raise ValueError("its arrays do not fit together")
        return frequencies, phases

    def arrays(self) -> dict[str, Array]:
        return {"frequencies": self.frequencies, "phases": self.phases}

    def __getstate__(self) -> dict[str, Any]:
        """Not the kernel's tiles, which are packed for one kind of CPU."""
        return {own.name: getattr(self, own.name) for own in fields(self)}

    @staticmethod
    def row_work(values: float, count: int, columns: int) -> float:
        return (values + 6 + 2 * columns) * count

    @staticmethod
    def held_bytes(inputs: int, size: int) -> float:
        return 24 * (inputs + 1) * size

    def coarsened(self, radians: float) -> FeatureMap:
        from promise import simd
        from promise.features.kernels import coarse

        suits = coarse.rounding(self.frequencies) <= radians and simd.host_has_quick_pairs()
        return replace(self, is_coarse=True) if suits else self

    def locate(self, x: Array) -> Array:
        """Each row's region."""
        return np.zeros(len(x), np.intp)

    def transform(self, x: Matrix) -> Matrix:
        """To float32 precision."""
        features = np.empty((x.shape[0], self.count), np.float32)
        height = max(1, _CACHED_VALUES // self.count, min(x.shape[1], 256))
        for start in range(0, len(features), height):
            rows = slice(start, start + height)
            arguments = x[rows] @ self.frequencies
            arguments += self.phases
            self._activate(arguments, features[rows])
        return features

    def root(self, x: Matrix, factors: Array, constant: float) -> Matrix:
        # `transform` is a little more exact, and several times slower.
        if sparse.issparse(x) or self.regions > 1 or not (self.is_coarse or self.ill_conditioned):
            return super().root(x, factors, constant)
        root = self._kernel.weighted(x, factors, spare=1)
        root[:, -1] = constant * factors
        return root

    def margins(self, x: Matrix, coef: Array, base: Array) -> Array:
        if sparse.issparse(x):
            return super().margins(x, coef, base)
        return self._kernel.margins(x, coef, base)

    def visit(self, x: Matrix, coef: Array, base: Array, labels: Labels, old: Array) -> Visit:
        if sparse.issparse(x):
            return super().visit(x, coef, base, labels, old)
        return self._kernel.visit(x, coef, base, labels, old)

    def _even_moments(self, energy: float, usual_energy: float) -> Moments:
        """For features that share a row's mean square evenly."""
        variance, usual = (np.full(self.size, e / self.size) for e in (energy, usual_energy))
        return Moments(np.zeros(self.size), variance, usual)

    def _blocks(self, x: Matrix) -> Iterator[tuple[slice, Matrix]]:
        height = max(1, _BLOCK_VALUES // self.count)
        for start in range(0, x.shape[0], height):
            rows = slice(start, start + height)
            yield rows, self.transform(x[rows])

    @cached_property
    def _kernel(self) -> "PackedFeatures":
        from promise.features.kernels.packed import PackedFeatures

        cosine = isinstance(self, Cosines)
        return PackedFeatures(
            self.frequencies,
            self.phases,
            self.float32_limit,
            cosine=cosine,
            is_coarse=cosine and self.is_coarse,
            regions=self.regions,
            locate=self.locate if self.regions > 1 else None,
        )

    @abstractmethod
    def _activate(self, arguments: Array, out: Array) -> None: ...


class Cosines(Projected):
    """sqrt(2/p) cos(x.W + phase)."""

    ignores_origin = True

    def moments(self, scaling: Scaling, source: RowSource, intercept: bool) -> Moments:
        return self._even_moments(1.0, 1.0)

    def _activate(self, arguments: Array, out: Array) -> None:
        out[:] = arguments
        np.cos(out, out=out)
        out *= np.float32(np.sqrt(2 / self.count))
