"""Test rows chosen at random, and by class where one is rare."""

import numpy as np

from promise.rows.blocks import Array, Split
from promise.rows.labels import Tally

# A class is rare below this share of the rows, or below this many.
_RARE_SHARE, _RARE_ROWS = 0.05, 20


class RandomSplit:
    """Holds out the first of the shuffled rows, or where a class is rare, the first of each class.

    `classes` counts the rows of each label, if the labels are classes.
    """

    def __init__(self, sizes: dict[Split, int], classes: Tally | None):
        rows = sum(sizes.values())
        self._labels, self._wanted = np.empty(0), np.array([sizes["test"]])
        rare = classes and classes.weights.min() < max(_RARE_SHARE * rows, _RARE_ROWS)
        if classes and rare and len(classes.labels) <= sizes["train"]:
            self._labels = classes.labels
            self._wanted = _quotas(classes.weights.astype(np.int64), sizes["test"])

    def is_test(self, y: Array) -> Array:
        """For the next rows in shuffled order."""
        testing, strata = np.zeros(len(y), bool), np.searchsorted(self._labels, y)
        for stratum in np.flatnonzero(self._wanted):
            chosen = np.flatnonzero(strata == stratum)[: self._wanted[stratum]]
            testing[chosen] = True
            self._wanted[stratum] -= len(chosen)
        return testing


def _quotas(counts: Array, total: int) -> Array:
    """In proportion, but every class keeps a row, and one of three rows or more is tested too."""
    exact = counts * (total / counts.sum())
    quotas = np.minimum(exact.astype(np.int64), counts - 1)
    least = (counts >= 3) * (total >= 2 * len(counts))
    quotas = np.maximum(quotas, least)
    while quotas.sum() < total:
        quotas[np.where(quotas < counts - 1, exact - quotas, -np.inf).argmax()] += 1
    while quotas.sum() > total:
        quotas[np.where(quotas > least, quotas - exact, -np.inf).argmax()] -= 1
    return quotas
