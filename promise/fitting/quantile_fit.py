"""Conformalized quantile regression (Romano, Patterson and Candès, 2019) on a model's margins.

The margins are out of fold. Curves of the margin give the quantiles a start, boosted trees make
them depend on the row, and rows that those trees did not see correct their levels.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from promise.losses.base import Loss
from promise.losses.log_link import LogLink
from promise.model.quantiles import LabelTransform, Quantiles, along_curves, pinball
from promise.model.report.probing import dense
from promise.randomness import Purpose, generator
from promise.rows.blocks import Array, Matrix, Rows
from promise.rows.splits import Fold, SplitPolicy
from promise.rows.summary import Summary
from promise.trees.binning import Bins, bin_edges
from promise.trees.boosting import Boosting, WeightedLabels, boost
from promise.trees.forest import Forest

# Always fitted, since the distance between them is the unit of a row's steps and corrections.
_LOW, _HIGH = 0.1, 0.9
_MOST_KNOTS, _ROWS_A_KNOT = 32, 200
_MOST_COLUMNS = 64
# Each fold costs a forest, so there are only as many as give this many rows to calibrate on.
_FOLDS, _ENOUGH_CALIBRATION = 5, 10_000
_ROWS_A_LEAF, _FEWEST_LEAVES, _MOST_LEAVES = 1000, 2, 63
_FACTORS = np.linspace(0, 2, 17, dtype=np.float32)
_SETTINGS = Boosting(
    0, 0.15, rounds=500, row_share=0.7, column_share=0.8, least_rows=30, l2_rows=30
)


class Predicted(NamedTuple):
    """Rows, and the margins of a model that did not see them."""

    rows: Rows
    margins: Array


@dataclass(frozen=True)
class _Pinball:
    """As much of a loss as boosting needs, with an output for each level.

    The pinball loss has no curvature, but its expectation has the label's density. That is taken
    from a normal distribution as wide as the row's range.
    """

    levels: Array
    narrowest: float
    has_constant_curvature = True

    @property
    def outputs(self) -> int:
        return len(self.levels)

    def value(self, margins: Array, targets: Array) -> Array:
        return pinball(self.levels, margins, targets).mean(axis=1, keepdims=True)

    def gradients_and_hessians(self, margins: Array, targets: Array) -> tuple[Array, Array]:
        densities = np.exp(-(ndtri(self.levels) ** 2) / 2) / np.sqrt(2 * np.pi)
        return (margins > targets) - self.levels, densities / self.deviations(margins)

    def deviations(self, quantiles: Array) -> Array:
        low, high = np.searchsorted(self.levels, (_LOW, _HIGH))
        deviations = (quantiles[:, [high]] - quantiles[:, [low]]) / (ndtri(_HIGH) - ndtri(_LOW))
        return np.maximum(deviations, self.narrowest)


@dataclass(frozen=True)
class QuantileFit:
    """The trees do not use the `ignored` columns, and take at most `seconds`."""

    asked: tuple[float, ...]
    loss: Loss
    policy: SplitPolicy
    ignored: Collection[int] = ()
    seed: int = 0
    seconds: float = np.inf
    tick: Callable[[float], None] = lambda _: None

    def fit(self, validation: Predicted, calibration: Predicted | None = None) -> Quantiles:
        """Without `calibration`, the rows that stop the trees also correct the levels."""
        (rows, margins), levels = validation, np.union1d(self.asked, (_LOW, _HIGH))
        rng, transform = generator(self.seed, Purpose.QUANTILES), _transform(self.loss, rows.y)
        y, centres = _targets(transform, rows.y, rng), transform.of_margins(margins)
        weights = _weights(rows)
        knots, curves = _curves(levels, centres, y, weights)
        usual = _Pinball(levels, 0).deviations(curves).mean()
        objective = _Pinball(levels, max(0.05 * usual, 1e-12 * np.abs(y).max(), 1e-100))
        columns = _likeliest_columns(rows.x, np.abs(y - centres), self.ignored)
        labels = WeightedLabels(objective, y[:, None], weights[:, None])
        start = along_curves(centres, knots, curves)
        forest, held, found = self._boost(rows, columns, labels, start, rng)
        places = tuple(np.searchsorted(levels, self.asked).tolist())
        model = Quantiles(self.asked, places, transform, knots, curves, columns, forest)
        y, centres, weights = y[held], centres[held], weights[held]
        if calibration:
            rows, margins = calibration
            y, centres = _targets(transform, rows.y, rng), transform.of_margins(margins)
            found, weights = model.fitted_levels(rows.x, margins), _weights(rows)
        deviations = objective.deviations(along_curves(centres, knots, curves))
        errors = (y[:, None] - np.sort(found)) / deviations
        shifts = _corrections(levels, errors, weights, self.policy.by_time)
        return replace(model, curves=_rising(curves + shifts * objective.deviations(curves)))

    def _boost(
        self,
        rows: Rows,
        columns: Array,
        labels: WeightedLabels,
        start: Array,
        rng: np.random.Generator,
    ) -> tuple[Forest, Array, Array]:
        """The mean of the folds' trees, the rows that they left out, and those rows' quantiles."""
        sides = _sides(self.policy, rows)
        if not (sides and len(columns)):
            return Forest.empty(start.shape[1]), np.arange(len(rows)), start
        x = dense(rows.x[:, columns])
        # A cut between two roundings of one sine would send a row either way, by the runtime.
        step = 1e-9 * np.abs(x).max(axis=0).astype(np.float64)
        bins = Bins.of([x], len(x), bin_edges((x / step).round() * step))
        leaves = int(np.clip(len(x) // _ROWS_A_LEAF, _FEWEST_LEAVES, _MOST_LEAVES))
        settings = replace(_SETTINGS, leaves=leaves, seconds=self.seconds / len(sides))
        forests, sums = [], []
        for training, held in sides:
            trees, losses, _ = boost(
                bins, labels, start.copy(), training, held, settings, rng, self.tick
            )
            forests.append(trees := trees.first(int(losses.argmin())))
            sums.append(trees.sums(x[held]))
        held = np.concatenate([side for _, side in sides])
        forest, found = Forest.joined(forests, 1 / len(forests)), np.concatenate(sums)
        # Early stopping leaves real effects too small, and a level may have nothing to learn.
        y, weights = labels.targets[held], labels.weights[held, 0]
        tried = (pinball(labels.loss.levels, start[held] + f * found, y) for f in _FACTORS)
        factors = _FACTORS[np.argmin([weights @ losses for losses in tried], axis=0)]
        forest = replace(forest, values=forest.values * factors)
        return forest, held, start[held] + factors * found


def _weights(rows: Rows) -> Array:
    return np.ones(len(rows)) if rows.weight is None else rows.weight / rows.weight.mean()


def _transform(loss: Loss, y: Array) -> LabelTransform:
    if not isinstance(loss, LogLink):
        return LabelTransform()
    if loss.power >= 2:
        return LabelTransform(0.0)
    small = float(np.quantile(y[y > 0], 0.1)) if y.any() else 1.0
    return LabelTransform(small, whole=bool((y == y.round()).all()))


def _targets(transform: LabelTransform, y: Array, rng: np.random.Generator) -> Array:
    """Counts and zeros are jittered (Machado and Santos Silva, 2005), which the inverse undoes.

    Otherwise a quantile would hover around a tie, and half of the time miss all of its rows.
    """
    if transform.shift:
        jitter = rng.random(len(y))
        y = y + jitter - 0.5 if transform.whole else np.where(y, y, -transform.shift / 2 * jitter)
    return transform.of_labels(y)


def _curves(levels: Array, centres: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    """The knots, and the quantiles of the rows around each."""
    count = int(np.clip(len(y) // _ROWS_A_KNOT, 1, _MOST_KNOTS))
    cuts = np.quantile(centres, np.arange(1, count) / count, method="lower")
    which = np.searchsorted(cuts, centres)
    bins = [np.flatnonzero(which == number) for number in np.unique(which)]
    knots = np.array([np.median(centres[own]) for own in bins])
    residuals = [_quantile((y - centres)[own], weights[own], levels) for own in bins]
    return knots, _rising(knots[:, None] + residuals)


def _rising(curves: Array) -> Array:
    """Midway between the closest rising curves above and below."""
    return (np.maximum.accumulate(curves) + np.minimum.accumulate(curves[::-1])[::-1]) / 2


def _likeliest_columns(x: Matrix, sizes: Array, ignored: Collection[int]) -> Array:
    """Those that go most with the residuals' `sizes`, if there are too many for the trees."""
    deviations = np.sqrt(Summary.of(Rows(x, sizes)).variance)
    usable = np.setdiff1d(np.flatnonzero(deviations), np.array([*ignored], np.intp))
    correlations = np.abs((sizes - sizes.mean()) @ x)[usable] / deviations[usable]
    return np.sort(usable[np.argsort(-correlations, kind="stable")[:_MOST_COLUMNS]])


def _sides(policy: SplitPolicy, rows: Rows) -> list[tuple[Array, Array]]:
    """For each fold, the rows that grow its trees and those that stop and calibrate them."""
    if policy.by_time:
        sides = Fold(len(rows), 0 if policy.only_by_time else _FOLDS, 0).sides(policy, rows)
        if all(map(len, sides)):
            return [sides]
    if rows.group is not None:  # They may be the groups of one fold only.
        rows = replace(rows, group=np.unique(rows.group, return_inverse=True)[1])
    count = min(_FOLDS, -(-_ENOUGH_CALIBRATION * _FOLDS // len(rows)))
    folds = (Fold(len(rows), _FOLDS, fold, refit=True) for fold in range(count))
    return [sides for fold in folds if all(map(len, sides := fold.sides(policy, rows)))]


def _corrections(levels: Array, errors: Array, weights: Array, by_time: bool) -> Array:
    """What to add to each level, in the units of `errors`, which are labels less quantiles."""
    if not by_time:
        return np.array([_quantile(e, weights, p) for e, p in zip(errors.T, levels, strict=True)])
    # One period's bias does not tell the next one's, so it widens the range and does not move it.
    low, high = errors.T[np.searchsorted(levels, (_LOW, _HIGH))]
    return _quantile(np.maximum(-low, high), weights, _HIGH - _LOW) * ndtri(levels) / ndtri(_HIGH)


def _quantile(values: Array, weights: Array, levels: Array | float) -> Array:
    """A new value falls below the kth of n with probability k / (n + 1)."""
    order = np.argsort(values, kind="stable")
    ranks = np.cumsum(weights[order]) - weights[order] / 2 + weights.mean() / 2
    return np.interp(levels * (weights.sum() + weights.mean()), ranks, values[order])
