"""The first training rows, in the forms that the pilot's tasks work on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from promise.encoding.scalings.warp import QuantileTransform
from promise.features.base_model import dense_blocks
from promise.losses.base import Loss
from promise.rows.blocks import Array, Rows, concatenate
from promise.rows.source import RowSource, first_chunks
from promise.trees.binning import Bins, bin_edges

# Enough to place knots and bin edges.
_SHAPING_ROWS, _SHAPING_VALUES = 100_000, 2**22

# Takes the share of a task that is done. It raises if the task is no longer wanted.
Tick = Callable[[float], None]


@dataclass(frozen=True)
class Sample:
    """Whoever runs tasks holds one, and it keeps what it makes."""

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
    def labels(self) -> Rows:
        """Rows without their values, with weights whose mean is 1, and offsets."""
        parts = (
            Rows(np.empty((len(c), 0)), c.y, c.weight, c.offset) for c in self._chunks(self.rows)
        )
        rows = concatenate(list(parts))
        weight = np.ones(len(rows)) if rows.weight is None else rows.weight
        offset = np.zeros(len(rows)) if rows.offset is None else rows.offset
        return Rows(rows.x, rows.y, weight / (weight.mean() or 1.0), offset)

    @cached_property
    def targets(self) -> Array:
        return self.loss.targets(self.labels.y)

    @cached_property
    def weights(self) -> Array:
        return np.asarray(self.labels.weight)[:, None]

    @cached_property
    def is_weighted(self) -> bool:
        return bool((self.weights != 1).any())

    @cached_property
    def offsets(self) -> Array:
        return np.asarray(self.labels.offset)[:, None]

    @cached_property
    def bins(self) -> Bins:
        return Bins.of(self.blocks(), self.rows, bin_edges(self.first_values()))

    @cached_property
    def warp(self) -> QuantileTransform:
        return QuantileTransform.of_rows(self.first_values())

    @cached_property
    def warped(self) -> Array:
        warped, start = np.empty((self.rows, self.source.summary.columns), np.float32), 0
        for block in self.blocks():
            warped[start : start + len(block)] = self.warp.apply(block)
            start += len(block)
        return warped

    def first_values(self) -> Array:
        rows = min(self.rows, _SHAPING_ROWS, _SHAPING_VALUES // self.source.summary.columns)
        return np.concatenate(list(self.blocks(rows)))

    def _chunks(self, rows: int) -> Iterator[Rows]:
        for chunk in first_chunks(self.source, rows):
            yield chunk if len(chunk) <= rows else chunk[:rows]
            rows -= len(chunk)
