"""The first training rows, how many of them each stage takes, and the forms that it needs."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from promise.encoding.scalings.warp import QuantileTransform
from promise.features.base_model import dense_blocks
from promise.losses.base import Loss
from promise.planning.searches import validation_rows
from promise.rows.blocks import Array, Rows, concatenate
from promise.rows.source import RowSource, first_chunks
from promise.rows.splits import Fold, SplitPolicy
from promise.trees.binning import Bins, bin_edges
from promise.trees.boosting import WeightedLabels

# These caps trade the model's quality for time and memory: rows and values of the sample, rows of
# a trial, and rows and bytes of the forests, whose bins take less room than the sample's floats.
_SAMPLE_ROWS, _SAMPLE_VALUES, _TRIAL_ROWS = 2**19, 2**25, 2**17
_TREE_ROWS, _TREE_BYTES = 2**22, 2**29
# Trials of a small table repeat on several folds, until this many rows have validated.
_ENOUGH_VALIDATION = 2000
# Enough to place quantiles and bin edges.
_SHAPING_ROWS, _SHAPING_VALUES = 100_000, 2**22


@dataclass(frozen=True)
class Sizes:
    rows: int
    columns: int
    outputs: int
    policy: SplitPolicy

    @property
    def sample_rows(self) -> int:
        return min(self.rows, _SAMPLE_ROWS, _SAMPLE_VALUES // (self.columns + self.outputs))

    @property
    def trial_rows(self) -> int:
        return min(self.sample_rows, _TRIAL_ROWS)

    @property
    def tree_rows(self) -> int:
        affordable = _TREE_BYTES // (2 * self.columns + 40 * (self.outputs + 1))
        return max(self.sample_rows, min(self.rows, _TREE_ROWS, affordable))

    @property
    def is_large(self) -> bool:
        return self.rows > 1.5 * self.sample_rows

    @property
    def folds(self) -> int:
        """Each costs a forest, and many rows can spare a third for validation."""
        return min(5 if self.sample_rows <= 100_000 else 3, self.policy.groups or 5)

    @property
    def trial_folds(self) -> range:
        if self.policy.only_by_time:  # Every fold has the same validation rows.
            return range(1)
        if self._is_short_of_groups:
            return range(self.folds)
        return range(min(self.folds, -(-_ENOUGH_VALIDATION * self.folds // self.sample_rows)))

    @property
    def splits(self) -> list[Fold]:
        """Each trial of features is made on all of these."""
        rows = self.trial_rows
        # A multiple of the folds, so that one forest has seen none of a split's validation rows.
        every = self.folds * round(rows / validation_rows(rows) / self.folds)
        every = 0 if self.policy.only_by_time else self.folds if self._is_short_of_groups else every
        return [Fold(rows, every, fold) for fold in self.trial_folds]

    @property
    def _is_short_of_groups(self) -> bool:
        return self.policy.by_time or 0 < self.policy.groups < _ENOUGH_VALIDATION


@dataclass(frozen=True)
class Sample:
    """Each executor holds one, which caches what it makes."""

    loss: Loss
    rows: int
    source: RowSource = field(repr=False)
    _other: dict[int, "Sample"] = field(default_factory=dict, repr=False)

    def resized(self, rows: int) -> "Sample":
        """The first `rows` instead. The latest of these is kept too."""
        if rows == self.rows:
            return self
        other = self._other.setdefault(rows, Sample(self.loss, rows, self.source))
        for stale in self._other.keys() - {rows}:
            self._other.pop(stale, None)
        return other

    def blocks(self, rows: int | None = None) -> Iterator[Array]:
        """The values, dense."""
        for chunk in self._chunks(rows or self.rows):
            yield from (block for _, block in dense_blocks(chunk.x))

    @cached_property
    def label_rows(self) -> Rows:
        """Rows without their values, with weights whose mean is 1, and offsets."""
        rows = concatenate([replace(c, x=np.empty((len(c), 0))) for c in self._chunks(self.rows)])
        weight = np.ones(len(rows)) if rows.weight is None else rows.weight
        offset = np.zeros(len(rows)) if rows.offset is None else rows.offset
        return replace(rows, weight=weight / (weight.mean() or 1.0), offset=offset)

    @cached_property
    def labels(self) -> WeightedLabels:
        weights = np.asarray(self.label_rows.weight)[:, None]
        targets = self.loss.targets(self.label_rows.y)
        return WeightedLabels(self.loss, targets, weights, bool((weights != 1).any()))

    @cached_property
    def offsets(self) -> Array:
        return np.asarray(self.label_rows.offset)[:, None]

    @cached_property
    def bins(self) -> Bins:
        return Bins.of(self.blocks(), self.rows, bin_edges(self.first_values()))

    @cached_property
    def transform(self) -> QuantileTransform:
        return QuantileTransform.of_rows(self.first_values())

    @cached_property
    def transformed(self) -> Array:
        transformed, start = np.empty((self.rows, self.source.summary.columns), np.float32), 0
        for block in self.blocks():
            transformed[start : start + len(block)] = self.transform.apply(block)
            start += len(block)
        return transformed

    def sides(self, fold: Fold) -> tuple[Array, Array]:
        return fold.sides(self.source.summary.policy, self.label_rows)

    def rows_outside(self, split: Fold) -> Array:
        """All that may train beside the split's validation rows, beyond its own rows too."""
        if self.source.summary.policy.groups:
            return self.sides(replace(split, rows=self.rows))[0].astype(np.uint32)
        return np.delete(np.arange(self.rows, dtype=np.uint32), self.sides(split)[1])

    def first_values(self) -> Array:
        rows = min(self.rows, _SHAPING_ROWS, _SHAPING_VALUES // self.source.summary.columns)
        return np.concatenate(list(self.blocks(rows)))

    def _chunks(self, rows: int) -> Iterator[Rows]:
        for chunk in first_chunks(self.source, rows):
            yield chunk if len(chunk) <= rows else chunk[:rows]
            rows -= len(chunk)
