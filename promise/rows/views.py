"""Other ways to see a source's rows. A view is small and pickles, so workers apply it too."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from promise.rows.blocks import Array, Rows, Split
from promise.rows.source import RowSource
from promise.rows.summary import Summary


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
        return _HeldOut(source, self)


@dataclass(frozen=True)
class Fold:
    """Of the first `rows` training rows, number i validates if i mod `every` is `fold`."""

    rows: int
    every: int
    fold: int

    @property
    def held(self) -> range:
        return range(self.fold, self.rows, self.every)

    def applied_to(self, source: RowSource) -> RowSource:
        return _Folded(Holdout(self.rows, 0).applied_to(source), self)


@dataclass(frozen=True)
class ClassWeights:
    """A factor on the training weight of each of the summary's labels."""

    factors: Array

    def applied_to(self, source: RowSource) -> RowSource:
        return _Reweighted(source, self.factors)


def summary_of_part(summary: Summary, rows: int) -> Summary:
    """Rows lie shuffled, so a part of them has much the same moments."""
    share = rows / summary.rows
    nonzeros, weight = round(share * summary.nonzeros), share * summary.total_weight
    return replace(summary, rows=rows, nonzeros=nonzeros, total_weight=weight)


class _HeldOut:
    def __init__(self, source: RowSource, holdout: Holdout):
        self._source, self._keeps_test = source, holdout.keeps_test
        self.summary = summary_of_part(source.summary, holdout.rows)
        edges = np.cumsum([0, *source.chunk_sizes("train")]).tolist()

        def pieces(low: int, high: int) -> list[tuple[int, int, int]]:
            return [
                (chunk, max(low, start) - start, min(high, stop) - start)
                for chunk, (start, stop) in enumerate(pairwise(edges))
                if max(low, start) < min(high, stop)
            ]

        self._pieces = {
            "train": pieces(0, holdout.rows),
            "validation": pieces(holdout.rows, holdout.rows + holdout.validation_rows),
        }

    def chunk_sizes(self, split: Split) -> Sequence[int]:
        if split == "test":
            return self._source.chunk_sizes(split) if self._keeps_test else []
        return [stop - start for _, start, stop in self._pieces[split]]

    def read(self, split: Split, chunk: int) -> Rows:
        if split == "test":
            return self._source.read(split, chunk)
        chunk, start, stop = self._pieces[split][chunk]
        rows = self._source.read("train", chunk)
        return rows if stop - start == len(rows) else rows[start:stop]


class _Folded:
    def __init__(self, source: RowSource, fold: Fold):
        self._source = source
        self.summary = summary_of_part(source.summary, fold.rows - len(fold.held))
        self._pieces: dict[Split, list[tuple[int, Array]]] = {
            "train": [],
            "validation": [],
            "test": [],
        }
        edges = np.cumsum([0, *source.chunk_sizes("train")]).tolist()
        for chunk, (start, stop) in enumerate(pairwise(edges)):
            held = np.arange(start, stop) % fold.every == fold.fold
            self._pieces["train"] += [] if held.all() else [(chunk, np.flatnonzero(~held))]
            self._pieces["validation"] += [(chunk, np.flatnonzero(held))] if held.any() else []

    def chunk_sizes(self, split: Split) -> Sequence[int]:
        return [len(rows) for _, rows in self._pieces[split]]

    def read(self, split: Split, chunk: int) -> Rows:
        chunk, rows = self._pieces[split][chunk]
        return self._source.read("train", chunk)[rows]


class _Reweighted:
    def __init__(self, source: RowSource, factors: Array):
        self._source, self._factors = source, factors
        weights = tuple((factors * source.summary.label_weights).tolist())
        self.summary = replace(source.summary, label_weights=weights, total_weight=sum(weights))

    def chunk_sizes(self, split: Split) -> Sequence[int]:
        return self._source.chunk_sizes(split)

    def read(self, split: Split, chunk: int) -> Rows:
        rows = self._source.read(split, chunk)
        if split == "test":
            return rows
        factors = self._factors[np.searchsorted(self.summary.labels, rows.y)]
        return replace(rows, weight=factors if rows.weight is None else factors * rows.weight)
