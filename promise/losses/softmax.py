"""The logistic loss for more than two classes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from promise.contract.errors import InputError
from promise.losses.base import LabelScale, Loss, Quadratic
from promise.rows.blocks import Array, Rows
from promise.rows.summary import Summary

# Within this, no power overflows and a loss keeps 14 digits after the point.
_SAFE_MARGIN = 64.0


@dataclass(frozen=True)
class CentredQuadratic(Quadratic):
    """Has the Hessian diag(c) - c c' / sum(c), as the softmax loss does for c = weight * p."""

    classes: int

    @property
    def outputs(self) -> int:
        return self.classes

    def derivative(self, margins: Array, targets: Array) -> Array:
        return targets * (margins - self._totals(targets * margins) / self._mass(targets))

    @staticmethod
    def kernel_piece(
        margins: Any, targets: Any, gradients: Any, outputs: int, setting: float
    ) -> None:
        mass, moment = 1e-300, 0.0
        for k in range(outputs):
            mass += targets[k]
            moment += targets[k] * margins[k]
        for k in range(outputs):
            gradients[k] = targets[k] * (margins[k] - moment / mass)

    def diagonal(self, curvatures: Array) -> Array:
        return curvatures * (1 - curvatures / self._mass(curvatures))

    def _mass(self, curvatures: Array) -> Array:
        return self._totals(curvatures) + 1e-300

    def _totals(self, values: Array) -> Array:
        return np.repeat(_by_candidate(values, self.classes).sum(axis=2), self.classes, axis=1)


@dataclass(frozen=True)
class Softmax(Loss):
    """log(sum_k exp(m_k)) - m_y, where y is the row's place among the sorted `labels`."""

    kind = "logistic"
    classifies = True

    labels: tuple[float, ...]

    @classmethod
    def of_labels(cls, summary: Summary) -> "Softmax":
        if summary.has_offset:
            raise InputError(
                "An offset or an exposure would move every class alike, so it cannot go with "
                'more than two classes. For counts, set "loss": "poisson".',
                field="loss",
            )
        return cls(summary.labels)

    @property
    def outputs(self) -> int:
        return len(self.labels)

    @property
    def quadratic(self) -> Quadratic:
        return CentredQuadratic(self.outputs)

    def targets(self, y: Array) -> Array:
        return np.searchsorted(self.labels, y).astype(np.float64)[:, None]

    def value(self, margins: Array, targets: Array) -> Array:
        lowered = _lowered(margins, self.outputs)
        own = _by_candidate(lowered.reshape(margins.shape), self.outputs)
        own = own[np.arange(len(margins)), :, targets[:, 0].astype(np.intp)]
        return np.log(np.exp(lowered) @ np.ones(self.outputs)).reshape(own.shape) - own

    def derivative(self, margins: Array, targets: Array) -> Array:
        gradients = self.curvature(margins, targets)
        self._lower_own(gradients, targets)
        return gradients

    def curvature(self, margins: Array, targets: Array) -> Array:
        powers = np.exp(_lowered(margins, self.outputs))
        powers /= (powers @ np.ones(self.outputs))[:, None]
        return powers.reshape(margins.shape)

    def gradients_and_hessians(self, margins: Array, targets: Array) -> tuple[Array, Array]:
        chances = self.curvature(margins, targets)
        hessians = chances * (1 - chances)
        self._lower_own(chances, targets)
        return chances, hessians

    def _lower_own(self, chances: Array, targets: Array) -> None:
        own = np.arange(len(chances)), slice(None), targets[:, 0].astype(np.intp)
        _by_candidate(chances, self.outputs)[own] -= 1

    @staticmethod
    def kernel_piece(
        margins: Any, targets: Any, gradients: Any, outputs: int, setting: float
    ) -> None:
        largest, total = margins[0], 0.0
        for k in range(outputs):
            largest = max(largest, margins[k])
        for k in range(outputs):
            gradients[k] = math.exp(margins[k] - largest)
            total += gradients[k]
        for k in range(outputs):
            gradients[k] = gradients[k] / total - (k == targets[0])

    def scale(self, summary: Summary, sample: Rows, resolution: float) -> LabelScale:
        return LabelScale(start=0.0, null=0.0, null_loss=math.log(self.outputs), curvature=0.5)

    def verdicts(self, margins: Array) -> Array:
        return self.predictions(margins[:, : self.outputs])

    def metrics(self, verdicts: Array, targets: Array, weights: Array) -> dict[str, float]:
        return {"accuracy": weights @ (verdicts == targets) / weights.sum()}

    def predictions(self, margins: Array) -> Array:
        return margins.argmax(axis=1)

    def probabilities(self, margins: Array) -> Array:
        return special.softmax(margins, axis=1)


def _lowered(margins: Array, classes: int) -> Array:
    """One candidate a row, less its largest margin if need be: NumPy reduces short rows slowly."""
    grouped = np.ascontiguousarray(margins).reshape(-1, classes)
    if grouped.min(initial=0) > -_SAFE_MARGIN and grouped.max(initial=0) < _SAFE_MARGIN:
        return grouped
    return grouped - grouped.max(axis=1, keepdims=True)


def _by_candidate(values: Array, classes: int) -> Array:
    return values.reshape(len(values), values.shape[1] // classes, classes)
