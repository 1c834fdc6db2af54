"""Other ways to see a source's rows. A view is small and pickles, so workers apply it too."""

import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from promise.freed_memory import release_freed_memory
from promise.rows.blocks import Array, Rows, Split
from promise.rows.source import RowSource, SourceWrapper
from promise.rows.splits import Fold, SplitPolicy

_CACHE_BYTES = 128 * 2**20

_WHOLE_CHUNKS, _CHUNKS_BETWEEN_TRIMS = 4, 16


class View(Protocol):
    def applied_to(self, source: RowSource) -> RowSource: ...


def through(views: Iterable[View], source: RowSource) -> RowSource:
    for view in views:
        source = view.applied_to(source)
    return source


@dataclass(frozen=True)
class Holdout:
    """The first `rows` training rows train, and the next `validation_rows` validate."""

    rows: int
    validation_rows: int
    keeps_test: bool = False

    def applied_to(self, source: RowSource) -> RowSource:
        edges = np.cumsum([0, *source.chunk_sizes("train")])
        counts = [np.diff(edges.clip(*self._span(side))) for side in (0, 1)]
        return _Divided(source, self, np.column_stack(counts))

    def take(self, side: int, policy: SplitPolicy, rows: Rows, first_row: int) -> Rows:
        start, stop = (max(end - first_row, 0) for end in self._span(side))
        return rows if start == 0 and stop >= len(rows) else rows[start:stop]

    def _span(self, side: int) -> tuple[int, int]:
        return (self.rows, self.rows + self.validation_rows) if side else (0, self.rows)


@dataclass(frozen=True)
class FoldView:
    """A fold's two sides. `counts` has their numbers of rows in each chunk."""

    fold: Fold
    counts: Array
    keeps_test: bool = False

    @classmethod
    def of(cls, fold: Fold, source: RowSource, keeps_test: bool = False) -> "FoldView":
        """It reads the rows, if they have groups."""
        policy, counts, start = source.summary.policy, [], 0
        for chunk, size in enumerate(source.chunk_sizes("train")):
            if start < fold.rows:
                blank = Rows(np.empty((size, 0)), np.empty(size))
                rows = source.read("train", chunk) if policy.groups else blank
                counts.append([len(side) for side in fold.sides(policy, rows, start)])
            start += size
        return cls(fold, np.array(counts), keeps_test)

    @property
    def rows(self) -> int:
        return int(self.counts[:, 0].sum())

    @property
    def validation_rows(self) -> int:
        return int(self.counts[:, 1].sum())

    def applied_to(self, source: RowSource) -> RowSource:
        return _Divided(source, self, self.counts)

    def take(self, side: int, policy: SplitPolicy, rows: Rows, first_row: int) -> Rows:
        return rows[self.fold.sides(policy, rows, first_row)[side]]


def hold_out(
    source: RowSource, rows: int, validation_rows: int, keeps_test: bool = False
) -> Holdout | FoldView:
    """About so many rows to train and to validate, as the split policy allows."""
    policy, both = source.summary.policy, rows + validation_rows
    if not policy.groups:
        return Holdout(rows, validation_rows, keeps_test)
    # A multiple of five, so that the rows held out share one fold of the target encoding.
    every = 5 * max(1, min(round(both / validation_rows / 5), policy.groups // 100))
    every = 0 if policy.only_by_time else 5 if policy.by_time else every
    return FoldView.of(Fold(both, every, 0), source, keeps_test)


@dataclass(frozen=True)
class ClassWeights:
    """A factor on the training weight of each of the summary's labels."""

    factors: Array

    def applied_to(self, source: RowSource) -> RowSource:
        return _Reweighted(source, self.factors)


@dataclass(frozen=True)
class Zeroed:
    """These columns are 0 in every row, so that nothing can be learned from them."""

    columns: tuple[int, ...]

    def applied_to(self, source: RowSource) -> RowSource:
        return _Zeroed(source, self.columns) if self.columns else source


class Cached(SourceWrapper):
    """Keeps chunks that were costly to make, while there is room."""

    def __init__(self, source: RowSource):
        super().__init__(source, source.summary)
        self._kept: dict[tuple[Split, int], Rows] = {}
        self._room, self._lock = _CACHE_BYTES, threading.Lock()

    def read(self, split: Split, chunk: int) -> Rows:
        if (rows := self._kept.get((split, chunk))) is None:
            rows = self._source.read(split, chunk)
            with self._lock:
                if rows.nbytes <= self._room:
                    self._kept[split, chunk], self._room = rows, self._room - rows.nbytes
        return rows


@dataclass(frozen=True)
class SmallChunks:
    """Chunks of at most so many rows. A run holds dozens, and encoding can widen them greatly."""

    rows: int

    def applied_to(self, source: RowSource) -> RowSource:
        return _Subdivided(source, self.rows)


class _Subdivided(SourceWrapper):
    def __init__(self, source: RowSource, rows: int):
        super().__init__(source, source.summary)
        splits: tuple[Split, ...] = ("train", "test")
        self._pieces = {
            split: [
                (chunk, slice(start, min(start + rows, size)))
                for chunk, size in enumerate(source.chunk_sizes(split))
                for start in range(0, size, rows)
            ]
            for split in splits
        }
        self._whole = lru_cache(_WHOLE_CHUNKS)(source.read)

    def chunk_sizes(self, split: Split) -> Sequence[int]:
        return [part.stop - part.start for _, part in self._pieces.get(split, ())]

    def read(self, split: Split, chunk: int) -> Rows:
        whole, part = self._pieces[split][chunk]
        return self._whole(split, whole)[part]


class _Divided(SourceWrapper):
    """Side 0 of the training rows trains and side 1 validates. `counts` is (chunks, sides)."""

    def __init__(self, source: RowSource, view: Holdout | FoldView, counts: Array):
        # Rows lie shuffled, so a part of them has much the same moments.
        whole, share = source.summary, view.rows / source.summary.rows
        nonzeros, weight = round(share * whole.nonzeros), share * whole.total_weight
        part = replace(whole, rows=view.rows, nonzeros=nonzeros, total_weight=weight)
        super().__init__(source, part)
        self._view, self._counts = view, counts
        self._chunks = [np.flatnonzero(own).tolist() for own in counts.T]

    def chunk_sizes(self, split: Split) -> Sequence[int]:
        if split == "test":
            return self._source.chunk_sizes(split) if self._view.keeps_test else []
        side = int(split == "validation")
        return self._counts[self._chunks[side], side].tolist()

    def read(self, split: Split, chunk: int) -> Rows:
        if split == "test":
            return self._source.read(split, chunk)
        side = int(split == "validation")
        chunk = self._chunks[side][chunk]
        rows = self._source.read("train", chunk)
        if side and chunk % _CHUNKS_BETWEEN_TRIMS == _CHUNKS_BETWEEN_TRIMS - 1:
            release_freed_memory()  # Each small part that is kept pins the heap of a whole chunk.
        return self._view.take(side, self.summary.policy, rows, self._first_rows[chunk])


class _Reweighted(SourceWrapper):
    def __init__(self, source: RowSource, factors: Array):
        weights = tuple((factors * source.summary.label_weights).tolist())
        summary = replace(source.summary, label_weights=weights, total_weight=sum(weights))
        super().__init__(source, summary)
        self._factors = factors

    def read(self, split: Split, chunk: int) -> Rows:
        rows = self._source.read(split, chunk)
        if split == "test":
            return rows
        factors = self._factors[np.searchsorted(self.summary.labels, rows.y)]
        return replace(rows, weight=factors if rows.weight is None else factors * rows.weight)


class _Zeroed(SourceWrapper):
    def __init__(self, source: RowSource, columns: tuple[int, ...]):
        summary = source.summary
        kept = self._kept = ~np.isin(np.arange(summary.columns), columns)
        summary = replace(summary, mean=summary.mean * kept, variance=summary.variance * kept)
        super().__init__(source, summary)

    def read(self, split: Split, chunk: int) -> Rows:
        rows = self._source.read(split, chunk)
        x = rows.x * self._kept
        return replace(rows, x=x if isinstance(x, np.ndarray) else x.tocsr())
