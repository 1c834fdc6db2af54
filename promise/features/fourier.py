"""Random Fourier features, whose products approximate a Gaussian kernel."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from promise.encoding.scalings.base import Scaling
from promise.features.base import FeatureMap, FeaturePlan, Moments
from promise.features.projected import Projected
from promise.rows.blocks import Array
from promise.rows.source import RowSource

if TYPE_CHECKING:
    from promise.features.kernels.packed import PackedFeatures

# Beyond this, rounding an argument to float32 costs more than 1e-6.
_FLOAT32_RADIANS = 25.0
# The kernel's rounding costs an argument about 3e-8 sqrt(d) of its size: here, 3e-6 radians.
_KERNEL_RADIANS = 100.0


class Fourier(Projected):
    """sqrt(2/p) cos(x.W + phase), for W of N(0, 1) / bandwidth and uniform phases."""

    kind = "fourier"
    settings: ClassVar[tuple[str, ...]] = ("count", "bandwidth")
    ignores_origin = True

    @classmethod
    def drawn(
        cls, plan: FeaturePlan, inputs: int, intercept: bool, rng: np.random.Generator
    ) -> FeatureMap:
        frequencies = rng.standard_normal((inputs, plan.count)) / (plan.bandwidth or 1.0)
        return cls(plan.count, frequencies, rng.uniform(0, 2 * np.pi, plan.count))

    def moments(self, scaling: Scaling, source: RowSource, intercept: bool) -> Moments:
        return self._even_moments(1.0, 1.0)

    def _activate(self, arguments: Array, out: Array) -> None:
        if max(arguments.max(), -arguments.min()) > _FLOAT32_RADIANS:
            arguments %= 2 * np.pi
        out[:] = arguments
        np.cos(out, out=out)
        out *= np.float32(np.sqrt(2 / self.count))

    def _packed(self) -> "PackedFeatures":
        from promise.features.kernels.packed import PackedFeatures

        return PackedFeatures(
            self.frequencies, self.phases, _KERNEL_RADIANS, cosine=True, is_coarse=self.is_coarse
        )
