"""The first training rows, how many of them each stage takes, and the forms that it needs."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from promise.encoding.scalings.warp import QuantileTransform
from promise.features.base_model import dense_blocks
from promise.freed_memory import release_freed_memory
from promise.learning.shards import BoostingShard
from promise.losses.base import Loss
from promise.planning.searches import validation_rows
from promise.rows.blocks import Array, Rows, concatenate
from promise.rows.source import RowSource, first_chunks
from promise.rows.splits import Fold, SplitPolicy
from promise.trees.binning import Bins, bin_edges
from promise.trees.boosting import WeightedLabels

# These caps trade the model's quality for time and memory: rows and values of the sample, rows of
# a trial, and rows and bytes of a block of streamed boosting, whose bins take less room.
_SAMPLE_ROWS, _SAMPLE_VALUES, _TRIAL_ROWS = 2**19, 2**25, 2**17
_BLOCK_ROWS, _BLOCK_BYTES = 2**22, 5 * 2**27
_CHUNK_VALUES, _LEAST_CHUNK_ROWS = 2**19, 256
# Trials of a small table repeat on several folds, until this many rows have validated.
_ENOUGH_VALIDATION = 2000
# A large table holds out one row or group in so many, and at most so many rows if not by groups.
_HELD_EVERY, _MOST_HELD = 20, 100_000
# A worker may take over the shards of lost ones, but holds no more than these.
_MOST_SHARDS_HELD = 5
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
    def early_share(self) -> float:
        """A factor on the first stages' share of the time, which many classes raise."""
        return float(min(np.cbrt(self.outputs), 3.0))

    @property
    def chunk_rows(self) -> int:
        return max(_LEAST_CHUNK_ROWS, _CHUNK_VALUES // (self.columns + self.outputs))

    @property
    def block_rows(self) -> int:
        return min(_BLOCK_ROWS, _BLOCK_BYTES // self.binned_row_bytes)

    @property
    def binned_row_bytes(self) -> int:
        return 3 * self.columns + 48 * (self.outputs + 1)

    @property
    def is_large(self) -> bool:
        return self.rows > 1.5 * self.sample_rows

    @property
    def folds(self) -> int:
        """Each costs a forest, and four keep two or four workers evenly busy."""
        return min(4, self.policy.groups or 4)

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
        if self.is_large:  # Rows that lie close together are quicker to read.
            every = _HELD_EVERY if self.policy.groups else self.folds
        every = 0 if self.policy.only_by_time else self.folds if self._is_short_of_groups else every
        return [Fold(rows, every, fold) for fold in self.trial_folds]

    @property
    def held_out(self) -> Fold:
        """What a large table's forest leaves out. It has the validation rows of the trials."""
        before = max(self.trial_rows, self.folds * min(self.rows // _HELD_EVERY, _MOST_HELD))
        return replace(self.splits[0], rows=self.rows, held_before=before)

    @property
    def _is_short_of_groups(self) -> bool:
        return self.policy.by_time or 0 < self.policy.groups < _ENOUGH_VALIDATION


@dataclass(frozen=True)
class Sample:
    """Each executor holds one, which caches what it makes."""

    loss: Loss
    rows: int
    signs: tuple[int, ...]
    source: RowSource = field(repr=False)
    _other: dict[int, "Sample"] = field(default_factory=dict, repr=False)
    _shards: dict[tuple[int, Hashable], BoostingShard] = field(default_factory=dict, repr=False)

    def shard(self, number: int, run: Hashable) -> BoostingShard:
        if (shard := self._shards.get((number, run))) is None:
            kept = [key for key in list(self._shards) if key[1] == run][: _MOST_SHARDS_HELD - 1]
            for stale in set(self._shards) - set(kept):
                self._shards.pop(stale, None)
            self._forget("bins", "transformed")
            shard = BoostingShard(number, self.loss, self.source, self.edges)
            self._shards[number, run] = shard
        return shard

    def _forget(self, *cached: str) -> None:
        """A worker holds a block of streamed rows or the sample's forms, but not both."""
        self._other.clear()
        for name in cached:
            vars(self).pop(name, None)
        release_freed_memory()

    def resized(self, rows: int) -> "Sample":
        """The first `rows` instead. The latest of these is kept too."""
        if rows == self.rows:
            return self
        other = self._other.setdefault(rows, Sample(self.loss, rows, self.signs, self.source))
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
    def edges(self) -> list[Array]:
        return bin_edges(self.first_values())

    @cached_property
    def bins(self) -> Bins:
        return Bins.of(self.blocks(), self.rows, self.edges)

    @cached_property
    def transform(self) -> QuantileTransform:
        """Monotone columns become 0, since a cosine of one would rise and fall."""
        whole = QuantileTransform.of_rows(self.first_values())
        return replace(whole, values=whole.values * (np.array(self.signs or 0) == 0).reshape(-1, 1))

    @cached_property
    def transformed(self) -> Array:
        if self._shards:
            self._shards.clear()
            self._forget()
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
