"""The distinct labels of some rows, and when they count as classes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from promise.rows.blocks import Array

Label: TypeAlias = bool | int | float | str

MAX_CLASSES = 1_000
# Up to this many whole numbers may be classes as well as amounts.
MAX_NUMBERED_CLASSES = 30
# One more than can be classes, which shows that there are too many.
LABELS_KEPT = MAX_CLASSES + 1


@dataclass(frozen=True)
class Tally:
    """The smallest distinct labels in order, each with its rows' weight, and the largest of all."""

    labels: Array
    weights: Array
    largest: float

    @classmethod
    def of(cls, y: Array, weight: Array | None = None) -> "Tally":
        labels = np.unique(y)[:LABELS_KEPT]
        totals = np.bincount(np.searchsorted(labels, y), weight)[: len(labels)]
        return cls(labels, totals.astype(np.float64), float(y.max(initial=-np.inf)))

    def merge(self, other: "Tally") -> "Tally":
        both = Tally.of(np.r_[self.labels, other.labels], np.r_[self.weights, other.weights])
        return Tally(both.labels, both.weights, max(self.largest, other.largest))

    def weightless(self) -> "Tally":
        return Tally(self.labels, np.zeros_like(self.weights), self.largest)


def all_but(positive: Label) -> str:
    """The name of the class that the other labels make together."""
    return f"not {positive}"


def numeric_classes(labels: Sequence[float]) -> list[Label] | None:
    """Sorted distinct numbers as classes, if they are two or fewer, or few enough and whole."""
    whole = [y.is_integer() and abs(y) < 2**53 for y in labels]
    if len(labels) > MAX_CLASSES or (len(labels) > 2 and not all(whole)):
        return None
    return [int(y) if is_whole else y for y, is_whole in zip(labels, whole, strict=True)]
