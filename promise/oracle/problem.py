"""The objective: F(w) = sum u_i loss(a_i.w, y_i) / n + nu/2 |coef|^2, with mean weight u of 1."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from promise.contract.jobs import LossKind, TrainingSpec
from promise.data.rows import Array, Matrix, Rows
from promise.data.source import RowSource
from promise.features import FeatureMap, Labels, draw_features
from promise.losses import LOSSES
from promise.randomness import Purpose, generator
from promise.scaling import Scaling

_SAMPLE_ROWS = 1000
# Shares of the target's variance below which a gradient's rounding error stops shrinking.
_FLOAT32_RESOLUTION, _FLOAT64_RESOLUTION = 0.1, 1e-12


@dataclass(frozen=True)
class Problem:
    """`w` holds the p coefficients, then one weight for a constant feature, `intercept_scale`.

    That scale is zero without an intercept. With one, it is large enough that neither the
    penalty's share of a preconditioner nor a column's units can hold the intercept back.
    The features' moments are rough, and only set the scale of measures; `usual_variance` leaves
    outliers out. `negligible` is an objective that rounding cannot tell from a perfect fit.
    """

    loss: LossKind
    l2: float
    scaling: Scaling
    features: FeatureMap
    intercept_scale: float
    rows: int
    mean_weight: float
    positive_label: float
    target_offset: float
    zero_loss: float
    negligible: float
    feature_mean: Array
    feature_variance: Array
    usual_variance: Array

    @classmethod
    def build(cls, spec: TrainingSpec, source: RowSource) -> "Problem":
        assert spec.loss and spec.scaling and spec.l2 is not None
        summary = source.summary
        scaling = Scaling.fit(spec.scaling, summary)
        rng = generator(spec.seed, Purpose.FEATURES)
        features = draw_features(spec.features, summary.columns, rng, bool(spec.intercept))
        if features.kind == "linear":
            mean, variance = scaling.moments(source)
            usual = np.minimum(variance, _outlier_level(_first_rows(scaling, source)) ** 2)
            resolution = _FLOAT64_RESOLUTION
        else:
            fourier = features.kind == "fourier"
            energies = (1.0, 1.0) if fourier else _relu_energies(spec, scaling, source)
            variance, usual = (np.full(features.count, e / features.count) for e in energies)
            mean, resolution = np.zeros(features.count), _FLOAT32_RESOLUTION
        scale = np.sqrt(max(1.0, 100 * spec.l2, (mean**2 + variance).max()))
        label_energy = summary.label_mean**2 + summary.label_variance
        return cls(
            loss=spec.loss,
            l2=spec.l2,
            scaling=scaling,
            features=features,
            intercept_scale=float(scale) if spec.intercept else 0.0,
            rows=summary.rows,
            mean_weight=summary.total_weight / summary.rows,
            positive_label=max(summary.labels),
            target_offset=summary.label_mean if spec.loss == "squared" else 0.0,
            zero_loss=float(np.log(2)) if spec.loss == "logistic" else label_energy / 2,
            negligible=resolution * summary.label_variance / 2 + 1e-20 * label_energy
            if spec.loss == "squared"
            else 1e-12,
            usual_variance=usual,
            feature_mean=mean,
            feature_variance=variance,
        )

    @property
    def size(self) -> int:
        return self.features.count + 1

    @property
    def dtype(self) -> type:
        """Of scalars and sketches: no finer than the features that they come from."""
        return np.float64 if self.features.kind == "linear" else np.float32

    def split(self, w: Array) -> tuple[Array, float]:
        """The coefficients and the intercept."""
        return w[:-1], float(w[-1] * self.intercept_scale)

    def labels(self, rows: Rows) -> Labels:
        logistic = self.loss == "logistic"
        targets = np.where(rows.y >= self.positive_label, 1.0, -1.0) if logistic else rows.y
        weights = np.ones(len(rows)) if rows.weight is None else rows.weight / self.mean_weight
        return Labels(self.loss, targets, weights)

    def penalty(self, w: Array) -> float:
        return 0.5 * self.l2 * float(w[:-1] @ w[:-1])

    def penalty_gradient(self, w: Array) -> Array:
        gradient = self.l2 * w
        gradient[-1] = 0
        return gradient

    def feature_energy(self) -> Array:
        """The mean square of every feature, the constant one last."""
        return np.append(self.feature_mean**2 + self.feature_variance, self.intercept_scale**2)

    def gradient_norm(self, gradient: Array, objective: float) -> float:
        """max_j |g_j| / sqrt(2 F H_jj), for the curvature H_jj of usual rows along feature j.

        It does not depend on any column's units, nor, with an intercept, on its origin.
        """
        slopes = gradient.copy()
        energy = np.append(self.usual_variance, self.intercept_scale**2)
        if self.intercept_scale:
            slopes[:-1] -= self.feature_mean * (gradient[-1] / self.intercept_scale)
        # An outlier drags the mean along too, by no more than it adds to the variance.
        excess = self.feature_variance - self.usual_variance
        offset = np.maximum(self.feature_mean**2 - excess, 0)
        energy[:-1] += 1e-12 * offset if self.intercept_scale else offset
        curvature = LOSSES[self.loss].max_curvature * energy
        curvature[:-1] += self.l2
        level = 2 * max(objective, self.negligible)
        return float(np.max(np.abs(slopes) / np.sqrt(np.maximum(curvature * level, 1e-300))))


def _first_rows(scaling: Scaling, source: RowSource) -> Matrix:
    return scaling.apply(source.read("train", 0).x[:_SAMPLE_ROWS])


def _relu_energies(spec: TrainingSpec, scaling: Scaling, source: RowSource) -> tuple[float, float]:
    """The mean square of a row's ReLU features, over all rows and without far outliers."""
    (mean, variance), first = scaling.moments(source), _first_rows(scaling, source)
    lengths = sparse.csr_array(np.sqrt((first * first).sum(axis=1))[:, None])
    energy, constant = float(mean @ mean + variance.sum()), 1.0 if spec.intercept else 0.0
    usual = min(energy, float(_outlier_level(lengths)[0]) ** 2)
    return (energy + constant) / 2, (usual + constant) / 2


def _outlier_level(x: Matrix) -> Array:
    """Ten times each column's usual deviation: the geometric mean of those that are not zero.

    A far outlier has almost all of a column's variance but, once it is fitted, no curvature.
    """
    deviations = sparse.csr_array(x - np.median(x, axis=0) if isinstance(x, np.ndarray) else x)
    nonzero = deviations.data != 0
    columns, sizes = deviations.indices[nonzero], np.log(np.abs(deviations.data[nonzero]))
    counts = np.bincount(columns, minlength=x.shape[1])
    means = np.bincount(columns, sizes, x.shape[1]) / np.maximum(counts, 1)
    return np.where(counts > 0, 10 * np.exp(means), np.inf)
