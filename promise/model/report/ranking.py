"""Rows in order of their log-odds: all that ROC, precision-recall and calibration need."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from promise.contract.records import Label
from promise.contract.reports import Bin, ThresholdCurve
from promise.model.report.estimates import Means, Score, effective_rows, share_score
from promise.model.report.groups import Groups
from promise.rows.blocks import Array

_CALIBRATION_BINS, _MOST_PARTS = 10, 100
# Where every probability is small, the bins end at the first of these that few rows exceed.
_CALIBRATION_TOPS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 1.0)


class Ranking:
    """Exact up to `most` distinct scores. Beyond that, near scores are rounded together."""

    def __init__(self, most: int):
        self._most, self._step = most, 0.0
        self._scores = np.empty(0)
        # For each score: the weight of its positives and negatives, then of their squared weights.
        self._totals = np.empty((4, 0))
        self._waiting: list[tuple[Array, Array, Array]] = []
        self._waiting_rows = 0
        self._by_group: Means | None = None
        self._influences = np.empty((2, 2, 0))

    def add(self, scores: Array, positive: Array, weight: Array) -> None:
        self._waiting.append((scores, positive, weight))
        self._waiting_rows += len(scores)
        if self._waiting_rows > self._most // 2:
            self.settle()

    def settle(self) -> None:
        """Call this after the last rows."""
        if not self._waiting:
            return
        scores, positive, weight = map(np.concatenate, zip(*self._waiting, strict=True))
        self._waiting, self._waiting_rows = [], 0
        by_class = np.array([weight * positive, weight * ~positive])
        self._scores = np.r_[self._scores, scores]
        self._totals = np.hstack([self._totals, np.vstack([by_class, by_class * weight])])
        self._merge()
        while len(self._scores) > self._most:
            low, high = self._scores[[len(self._scores) // 4, 3 * len(self._scores) // 4]]
            # A power of two, so that each grid lies on the finer ones.
            self._step = max(2 * self._step, 2 ** np.ceil(np.log2((high - low) / self._most)))
            self._merge()

    def _merge(self) -> None:
        scores = np.ceil(self._scores / self._step) * self._step if self._step else self._scores
        self._scores, level = np.unique(scores, return_inverse=True)
        self._totals = np.array([np.bincount(level, total) for total in self._totals])

    def flipped(self) -> "Ranking":
        """Once settled: that of the other class, whose log-odds have the other sign."""
        other = Ranking(self._most)
        other._scores, other._totals = -self._scores[::-1], self._totals[[1, 0, 3, 2], ::-1]
        return other

    @property
    def has_both(self) -> bool:
        return bool(self._totals[:2].any(axis=1).all())

    def count_groups(self, groups: Groups) -> None:
        """Once settled. The errors then come from the rows that are given to `add_again`."""
        self._by_group = Means("auc", "precision", groups=groups)
        self._influences = np.array([self._auc()[1], self._average_precision()[1]])

    def add_again(
        self, scores: Array, positive: Array, weight: Array, places: Sequence[Array]
    ) -> None:
        assert self._by_group
        level = np.searchsorted(self._scores, scores).clip(max=len(self._scores) - 1)
        side = (~positive).astype(np.intp)
        # Each class gets half of the weight, since a rare one's few groups decide the error.
        totals = 2 * self._totals[:2].sum(axis=1)[side]
        auc, precision = self._influences[:, side, level] * totals
        self._by_group.add(weight / totals, places, auc=auc, precision=precision)

    def auc(self) -> Score:
        """With DeLong's standard error."""
        rows = effective_rows(*self._totals.sum(axis=1).reshape(2, 2)).min()
        return self._score("auc", *self._auc(), rows)

    def average_precision(self) -> Score:
        rows = effective_rows(*self._totals[::2].sum(axis=1))
        return self._score("precision", *self._average_precision(), rows)

    def _score(self, name: str, value: float, influence: Array, rows: float) -> Score:
        """`influence` is what a unit of weight adds: a positive's at each score, a negative's."""
        if self._by_group:
            return share_score(value, self._by_group.error(**{name: 1}), self._by_group.rows)
        return share_score(value, (self._totals[2:] * influence**2).sum() ** 0.5, rows)

    def _auc(self) -> tuple[float, Array]:
        positives, negatives = self._totals[:2]
        weights = positives.sum(), negatives.sum()
        beaten = (negatives.cumsum() - negatives / 2) / weights[1]
        beating = 1 - (positives.cumsum() - positives / 2) / weights[0]
        auc = min(float(positives @ beaten / weights[0]), 1.0)
        return auc, np.array([(beaten - auc) / weights[0], (beating - auc) / weights[1]])

    def _average_precision(self) -> tuple[float, Array]:
        positives, negatives = self._totals[:2, ::-1]
        total, called = positives.sum(), (positives + negatives).cumsum()
        precision = positives.cumsum() / called
        value = min(float(positives @ precision / total), 1.0)
        # A row also moves the precision of every positive at or below its score.
        gain, loss = ((positives * p / called)[::-1].cumsum()[::-1] for p in (1, precision))
        return value, np.array([precision - value + gain - loss, -loss])[:, ::-1] / total

    def curve(self, label: Label, steps: int, also: float | None = None) -> ThresholdCurve:
        """At `steps` even thresholds, at those that divide each class evenly, and at `also`.

        Each is a short decimal, so that it can be shown and typed just as it was counted.
        """
        above = np.c_[self._totals[:2, ::-1].cumsum(axis=1)[:, ::-1], [0, 0]]
        shares, parts = self._totals[:2].cumsum(axis=1) / above[:, :1], min(steps, _MOST_PARTS)
        places = np.unique([np.searchsorted(s, np.arange(1, parts) / parts) for s in shares])
        places, probabilities = places[places + 1 < len(self._scores)], expit(self._scores)
        low, high = probabilities[places], probabilities[places + 1]
        # A stop may stray between two rows, or a little of the way to the stops beside it.
        gaps = np.diff(np.r_[0, middles := (low + high) / 2, 1])
        play = np.maximum((high - low) / 4, np.minimum(gaps[1:], gaps[:-1]) / 10)
        stops = map(shortest_near, middles.tolist(), play.tolist())
        thresholds = np.unique([*np.arange(steps + 1) / steps, *stops, also or 0])
        true, false = above[:, np.searchsorted(probabilities, thresholds, side="right")]
        return ThresholdCurve(
            label=label,
            positives=above[0, 0],
            negatives=above[1, 0],
            auc=self.auc().value,
            average_precision=self.average_precision().value,
            thresholds=thresholds.tolist(),
            recall=(true / above[0, 0]).tolist(),
            false_positive_rate=(false / above[1, 0]).tolist(),
            precision=[t / (t + f) if t + f else None for t, f in zip(true, false, strict=True)],
        )

    def calibration(self) -> list[Bin]:
        probability, weight = expit(self._scores), self._totals[:2].sum(axis=0)
        usual = probability[np.searchsorted(weight.cumsum(), 0.995 * weight.sum())]
        top = next(top for top in _CALIBRATION_TOPS if usual <= top)
        bins = np.searchsorted(np.linspace(0, top, _CALIBRATION_BINS + 1)[1:-1], probability)
        sums = (weight * probability, self._totals[0], weight)
        return filled_bins(np.array([np.bincount(bins, values) for values in sums]))


def shortest_near(value: float, within: float) -> float:
    rounded = (round(value, digits) for digits in range(18))
    return next((near for near in rounded if abs(near - value) <= within), value)


def filled_bins(sums: Array) -> list[Bin]:
    """`sums` has a column for each bin: its weighted predictions, weighted labels and weight."""
    return [
        Bin(predicted=predicted / rows, actual=actual / rows, rows=rows)
        for predicted, actual, rows in sums.T
        if rows
    ]
