"""The objective: F(w) = sum u_i loss(a_i.w, y_i) / n + nu/2 |coef|^2 + l1 sum |coef|.

The rows' weights u have a mean of 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from promise.encoding.scalings.base import Scaling
from promise.features.base import FeatureMap, Moments
from promise.losses.base import Labels, LabelScale, Loss
from promise.oracle.weights import WeightLayout
from promise.rows.blocks import Array, Rows
from promise.rows.source import RowSource


@dataclass(frozen=True)
class Objective:
    """The sum of F over candidates that train side by side, one for each of `penalties`.

    On all but test rows, a cosine's argument may be off by about `rounding` radians. `constant`
    has the best intercepts for a model with no coefficients. `l1` is empty, or has each
    candidate's. `signs` is empty, or bounds each feature's coefficients: 1, -1, or 0 for no bound.
    """

    loss: Loss
    penalties: tuple[float, ...]
    scaling: Scaling
    features: FeatureMap
    layout: WeightLayout
    rows: int
    mean_weight: float
    label_scale: LabelScale
    moments: Moments
    constant: Array
    uneven_weights: bool = False
    rounding: float = 0.0
    l1: tuple[float, ...] = ()
    signs: tuple[int, ...] = ()

    @classmethod
    def build(
        cls,
        loss: Loss,
        penalties: Sequence[float],
        scaling: Scaling,
        features: FeatureMap,
        intercept: bool,
        source: RowSource,
    ) -> "Objective":
        summary, sample = source.summary, source.read("train", 0)
        if sample.offset is not None:
            sample = replace(sample, offset=sample.offset.reshape(len(sample), -1)[:, 0])
        moments = features.moments(scaling, source, intercept)
        energy = (moments.mean**2 + moments.variance).max()
        scale = float(np.sqrt(max(1.0, 100 * max(penalties), energy))) if intercept else 0.0
        label_scale = loss.scale(summary, sample, features.resolution)
        return cls(
            loss=loss,
            penalties=tuple(penalties),
            scaling=scaling,
            features=features,
            layout=WeightLayout(len(penalties) * loss.outputs, features.size, scale),
            rows=summary.rows,
            mean_weight=summary.total_weight / summary.rows,
            label_scale=label_scale,
            constant=np.tile(loss.best_constant(summary, label_scale), len(penalties)),
            moments=moments,
            uneven_weights=_are_uneven(sample.weight),
        )

    @property
    def l2(self) -> float:
        """The weakest penalty, which is all that every direction can count on."""
        return min(self.penalties)

    @cached_property
    def column_penalties(self) -> Array:
        return np.repeat(self.penalties, self.loss.outputs)

    def labels(self, rows: Rows) -> Labels:
        weights = np.ones(len(rows)) if rows.weight is None else rows.weight / self.mean_weight
        return Labels(self.loss, self.loss.targets(rows.y), weights)

    def null_weights(self) -> Array:
        """The model that a run must beat."""
        return self.layout.of_weights(0.0, self.label_scale.null)

    def penalty(self, w: Array) -> float:
        columns = zip(self.column_penalties, self.layout.coefficients(w), strict=True)
        ridge = float(sum(0.5 * l2 * float(coef @ coef) for l2, coef in columns))
        return ridge + float(self.kinks[0] @ np.abs(w)) if self.l1 else ridge

    @property
    def is_smooth(self) -> bool:
        return not (self.l1 or self.signs)

    @cached_property
    def kinks(self) -> tuple[Array, Array]:
        """Each weight's L1 penalty and sign."""
        l1 = np.repeat(self.l1, self.loss.outputs)[:, None] if self.l1 else 0.0
        return self.layout.flat(l1, 0.0), self.layout.flat(np.array(self.signs or 0), 0.0)

    def within_bounds(self, w: Array) -> Array:
        return np.where(self.kinks[1] * w < 0, 0.0, w) if self.signs else w

    def subgradient(self, loss_gradient: Array, w: Array) -> Array:
        """F's shortest, which is zero only at the optimum."""
        gradient = loss_gradient + self.penalty_gradient(w)
        return gradient if self.is_smooth else subgradient(gradient, w, *self.kinks)

    def penalty_gradient(self, w: Array) -> Array:
        """Of the L2 penalty."""
        gradient = (self.column_penalties[:, None] * w.reshape(self.layout.columns, -1)).ravel()
        self.layout.constants(gradient)[:] = 0
        return gradient

    def feature_energy(self) -> Array:
        """The mean square of every feature, the constant one last."""
        mean, variance, _ = self.moments
        return np.append(mean**2 + variance, self.layout.intercept_scale**2)

    def gradient_norm(self, gradient: Array, objective: float) -> float:
        """max_j |g_j| / sqrt(2 F H_jj), for the curvature H_jj of usual rows along feature j.

        It does not depend on any column's units, nor, with an intercept, on its origin.
        """
        (mean, variance, usual), layout = self.moments, self.layout
        centred, constant = gradient.copy(), layout.intercept_scale
        if constant:
            layout.coefficients(centred)[:] -= np.outer(layout.constants(gradient) / constant, mean)
        # An outlier drags the mean along too, by no more than it adds to the variance.
        offset = np.maximum(mean**2 - (variance - usual), 0)
        energy = usual + (1e-12 * offset if constant else offset)
        curvature = self.label_scale.curvature * layout.flat(energy, constant**2)
        layout.coefficients(curvature)[:] += self.column_penalties[:, None]
        level = 2 * max(objective / len(self.penalties), self.label_scale.negligible)
        return float(np.max(np.abs(centred) / np.sqrt(np.maximum(curvature * level, 1e-300))))


def subgradient(gradient: Array, w: Array, l1: Array, signs: Array) -> Array:
    """The shortest one, of a smooth function with this `gradient` plus l1.|w|, within bounds.

    A sign of 1 keeps a weight at or above zero, -1 at or below, and 0 leaves it free.
    """
    at_zero = np.sign(gradient) * np.maximum(np.abs(gradient) - l1, 0) * (signs * gradient <= 0)
    return np.where(w == 0, at_zero, gradient + l1 * np.sign(w))


def _are_uneven(weight: Array | None) -> bool:
    """Whether a uniform sample is worth less than half as many rows of equal weight."""
    if weight is None or not weight.any():
        return False
    return bool(np.square(weight / weight.mean()).mean() > 2)
