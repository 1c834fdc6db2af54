"""Cluster-robust standard errors, for rows that depend on their group or on their time."""

import math

import numpy as np
from scipy.special import stdtrit

from promise.model.report.labelled import Labelled, Scored
from promise.rows.blocks import Array

Z = 1.959964
MOST_COUNTED = 2**20
# Unions of independent groups are independent too, so more groups than this share their sums.
_MOST_SUMS = 2048
_STRETCHES, _COSINES = 20, 4


class Groups:
    """Each row adds to the sum of its stretch of time, and to that of its group.

    Give all rows to `numbered` and then call `cut_time`, before anything else.
    """

    def __init__(self) -> None:
        self._known, self._numbers = np.empty((2, 0), np.int64)
        self._starts = np.empty(0)

    def numbered(self, rows: Labelled) -> Labelled:
        """With groups numbered from 0 as they appear, so that a few never share a sum."""
        if rows.group is None:
            return rows
        names, which = np.unique(rows.group.astype(np.int64), return_inverse=True)
        places, numbers = np.searchsorted(self._known, names), names.copy()
        found = places < self.count
        found[found] = self._known[places[found]] == names[found]
        numbers[found] = self._numbers[places[found]]
        if len(new := np.flatnonzero(~found)[: MOST_COUNTED - self.count]):
            numbers[new] = self.count + np.arange(len(new))
            self._known = np.insert(self._known, places[new], names[new])
            self._numbers = np.insert(self._numbers, places[new], numbers[new])
        return rows._replace(group=numbers[which] % _MOST_SUMS)

    def cut_time(self, sample: Labelled) -> None:
        """Into stretches with about as many rows each. One moment alone makes no stretch."""
        if sample.time is not None and len(times := sample.time[np.isfinite(sample.time)]):
            starts = np.unique(np.sort(times)[np.arange(_STRETCHES) * len(times) // _STRETCHES])
            self._starts = starts if len(starts) > 1 else starts[:0]

    @property
    def count(self) -> int:
        return len(self._known)

    @property
    def stretches(self) -> int:
        return len(self._starts)

    @property
    def size(self) -> int:
        """How many sums there are; 0 if the rows are independent."""
        return self.stretches + min(self.count, _MOST_SUMS)

    def stretch_of(self, time: Array) -> Array:
        return np.searchsorted(self._starts[1:], time, side="right")

    def places(self, rows: Labelled | Scored) -> list[Array]:
        """The sums that each row adds to: an array for time, and one for groups."""
        places = [self.stretch_of(rows.time)] if self.stretches and rows.time is not None else []
        return places if rows.group is None else [*places, self.stretches + rows.group]

    def error(self, residuals: Array, weights: Array) -> float:
        """A weighted mean's standard error, widened so that Z of them span Student's interval.

        Both are sums. Where rows have both a group and a time, the larger error stands.
        """
        by_time, by_group = np.split(np.array([residuals, weights]), [self.stretches], axis=1)
        errors = [_error(by_time, in_order=True)] if self.stretches else []
        return float(np.max([*errors, _error(by_group)] if self.count else errors))

    def effective_count(self, weights: Array) -> float:
        """How many groups of equal weight would give a mean as steady."""
        parts = np.split(weights, [self.stretches])
        return float(min(part.sum() ** 2 / (part @ part) for part in parts if len(part)))


def _error(sums: Array, in_order: bool = False) -> float:
    """The jackknife's, with Kish's effective count for the degrees of freedom.

    Neighbouring stretches err alike, so for them only the slowest cosines of the sequence count:
    the equal-weighted cosine estimator of a long-run variance.
    """
    residuals, weights = sums[:, sums[1] > 0]
    if (count := len(weights)) < 2:
        return math.nan
    shifts = residuals / (weights.sum() - weights)
    variance = shifts @ shifts * (count - 1) / count
    freedom = max(weights.sum() ** 2 / (weights @ weights) - 1, 1)
    if in_order and count > _COSINES + 1:
        angles = np.pi * np.outer(np.arange(1, _COSINES + 1), np.arange(count) + 0.5) / count
        variance = 2 * np.mean((np.cos(angles) @ shifts) ** 2) * ((count - 1) / count) ** 2
        freedom = min(freedom, _COSINES)
    return float(np.sqrt(variance) * stdtrit(freedom, 0.975) / Z)
