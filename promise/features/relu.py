"""Random ReLU features."""

import numpy as np
from scipy import sparse

from promise.encoding.scalings.base import Scaling
from promise.features.base import FeatureMap, FeaturePlan, Moments, first_scaled_rows, outlier_level
from promise.features.projected import Projected
from promise.rows.blocks import Array
from promise.rows.source import RowSource


class Relu(Projected):
    """max(x.W + phase, 0), for W and phases of N(0, 1/p). Without an intercept, no phases."""

    kind = "relu"
    settings = ("count",)
    # Larger arguments could overflow float32 in the kernel.
    float32_limit = 1e10

    @classmethod
    def drawn(
        cls, plan: FeaturePlan, inputs: int, intercept: bool, rng: np.random.Generator
    ) -> FeatureMap:
        frequencies = rng.standard_normal((inputs, plan.count))
        # As for one more column of ones. Without it every kink passes through the origin.
        phases = rng.standard_normal(plan.count) if intercept else np.zeros(plan.count)
        return cls(plan.count, frequencies / np.sqrt(plan.count), phases / np.sqrt(plan.count))

    def moments(self, scaling: Scaling, source: RowSource, intercept: bool) -> Moments:
        (mean, variance), first = scaling.moments(source), first_scaled_rows(scaling, source)
        lengths = sparse.csr_array(np.sqrt((first * first).sum(axis=1))[:, None])
        energy, constant = float(mean @ mean + variance.sum()), 1.0 if intercept else 0.0
        usual = min(energy, float(outlier_level(lengths)[0]) ** 2)
        return self._even_moments((energy + constant) / 2, (usual + constant) / 2)

    def _activate(self, arguments: Array, out: Array) -> None:
        np.maximum(arguments, 0, out=out)
