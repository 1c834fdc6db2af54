"""Random Fourier features, whose products approximate a Gaussian kernel."""

import numpy as np

from promise.features.base import FeatureMap, FeaturePlan
from promise.features.projected import Cosines
from promise.rows.blocks import Array

# Beyond this, rounding an argument to float32 costs more than 1e-6.
_FLOAT32_RADIANS = 25.0


class Fourier(Cosines):
    """sqrt(2/p) cos(x.W + phase), for W of N(0, 1) / bandwidth and uniform phases."""

    kind = "fourier"
    settings = ("count", "bandwidth")
    # The kernel's rounding costs an argument about 3e-8 sqrt(d) of its size: here, 3e-6 radians.
    float32_limit = 100.0

    @classmethod
    def drawn(
        cls, plan: FeaturePlan, inputs: int, intercept: bool, rng: np.random.Generator
    ) -> FeatureMap:
        frequencies = rng.standard_normal((inputs, plan.count)) / (plan.bandwidth or 1.0)
        return cls(plan.count, frequencies, rng.uniform(0, 2 * np.pi, plan.count))

    def _activate(self, arguments: Array, out: Array) -> None:
        if max(arguments.max(), -arguments.min()) > _FLOAT32_RADIANS:
            arguments %= 2 * np.pi
        super()._activate(arguments, out)
