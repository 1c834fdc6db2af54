"""The squared loss."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from promise.losses.base import LabelScale, Loss, root_mean_square
from promise.rows.blocks import Array, Rows
from promise.rows.summary import Summary


@dataclass(frozen=True)
class Squared(Loss):
    """(m - y)^2 / 2."""

    kind = "squared"
    has_constant_curvature = True
    overshoots = False

    def value(self, margins: Array, targets: Array) -> Array:
        return 0.5 * (margins - targets) ** 2

    def derivative(self, margins: Array, targets: Array) -> Array:
        return margins - targets

    def curvature(self, margins: Array, targets: Array) -> Array:
        return np.ones(margins.shape)

    @staticmethod
    def kernel_piece(
        margins: Any, targets: Any, gradients: Any, outputs: int, setting: float
    ) -> None:
        gradients[0] = margins[0] - targets[0]

    def scale(self, summary: Summary, sample: Rows, resolution: float) -> LabelScale:
        mean, variance = summary.label_mean, summary.label_variance
        if sample.offset is not None:
            rest = sample.y - sample.offset.ravel()
            mean, variance = float(rest.mean()), float(rest.var())
        energy = mean**2 + variance
        negligible = resolution * variance / 2 + 1e-20 * energy
        return LabelScale(mean, 0.0, energy / 2, curvature=1.0, negligible=negligible)

    def metrics(self, verdicts: Array, targets: Array, weights: Array) -> dict[str, float]:
        return {"rmse": root_mean_square(verdicts - targets, weights)}
