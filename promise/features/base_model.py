"""What a learned model's cosines start from: a straight part and steps, fitted by the pilot."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from promise.plain_data import stored
from promise.rows.blocks import Array, Matrix, Rows, Split
from promise.rows.source import RowSource
from promise.trees.forest import Forest

_DENSE_VALUES = 2**21
_CACHE_BYTES = 128 * 2**20


@stored("Guide")
@dataclass(frozen=True)
class BaseModel:
    """level + slopes . clip(x, low, high) + the forest's sum, for each output."""

    level: Array
    slopes: Array
    low: Array
    high: Array
    forest: Forest

    @classmethod
    def flat(cls, level: Array, inputs: int) -> "BaseModel":
        zeros = np.zeros(inputs)
        return cls(level, np.zeros((len(level), inputs)), zeros, zeros, Forest.empty(len(level)))

    @classmethod
    def restored(cls, arrays: dict[str, Array], outputs: int) -> "BaseModel":
        inputs = len(arrays["shift"])
        parts = (arrays[f"guide_{name}"] for name in ("level", "slopes", "low", "high"))
        level, slopes, low, high = parts
        guide = cls(level, slopes, low, high, Forest.restored(arrays, "tree_", inputs))
        shapes = level.shape, slopes.shape, low.shape, high.shape, guide.forest.values.shape[1:]
        if shapes != ((outputs,), (outputs, inputs), (inputs,), (inputs,), (outputs,)):
            raise ValueError("its guide does not fit its other arrays")
        return guide

    def arrays(self) -> dict[str, Array]:
        own = {f"guide_{name}": getattr(self, name) for name in ("level", "slopes", "low", "high")}
        return own | self.forest.arrays("tree_")

    def margins(self, x: Matrix) -> Array:
        margins = np.empty((x.shape[0], len(self.level)))
        for rows, block in dense_blocks(x):
            margins[rows] = self.level + self.forest.sums(block)
            if self.slopes.any():
                margins[rows] += np.clip(block, self.low, self.high) @ self.slopes.T
        return margins


@stored("Guides")
@dataclass(frozen=True)
class OutOfFoldMargins:
    """A view that adds centre + share * (guide - centre) to the offsets, for each of `shares`.

    Training row i gets guide i mod len(folds), which never saw it: beside a guide that knew its
    label, a row would teach the cosines nothing. Other rows get the mean of all, as a model does.
    """

    folds: tuple[BaseModel, ...]
    centre: Array
    shares: tuple[float, ...] = (1.0,)

    def mean(self) -> BaseModel:
        """With the first of the shares."""
        share, first = self.shares[0], self.folds[0]
        if not share:
            return BaseModel.flat(self.centre, len(first.low))
        level = np.mean([guide.level for guide in self.folds], axis=0)
        return replace(
            first,
            level=self.centre + share * (level - self.centre),
            slopes=share * np.mean([guide.slopes for guide in self.folds], axis=0),
            forest=Forest.joined([guide.forest for guide in self.folds], share / len(self.folds)),
        )

    def out_of_fold(self, x: Matrix, first_row: int) -> Array:
        margins, count = np.empty((x.shape[0], len(self.centre))), len(self.folds)
        for fold, guide in enumerate(self.folds):
            own = slice((fold - first_row) % count, None, count)
            margins[own] = guide.margins(x[own])
        return margins

    def applied_to(self, source: RowSource) -> RowSource:
        return _WithMargins(source, self)


class _WithMargins:
    """Trees cost a row more than its cosines do, so their margins are kept while there is room."""

    def __init__(self, source: RowSource, guides: OutOfFoldMargins):
        self._source, self._guides = source, guides
        self.summary = replace(source.summary, has_offset=False)
        self._first_rows = list(accumulate(source.chunk_sizes("train"), initial=0))
        self._kept: dict[tuple[Split, int], Array] = {}
        self._room, self._lock = _CACHE_BYTES, threading.Lock()

    def chunk_sizes(self, split: Split) -> Sequence[int]:
        return self._source.chunk_sizes(split)

    def read(self, split: Split, chunk: int) -> Rows:
        rows, guides = self._source.read(split, chunk), self._guides
        deviations = self._kept.get((split, chunk))
        if deviations is None:
            deviations = self._deviations(rows.x, split, chunk)
        offset = np.hstack([guides.centre + np.float64(s) * deviations for s in guides.shares])
        return replace(
            rows, offset=offset if rows.offset is None else offset + rows.offset[:, None]
        )

    def _deviations(self, x: Matrix, split: Split, chunk: int) -> Array:
        guides = self._guides
        if not any(guides.shares):
            return np.zeros((x.shape[0], len(guides.centre)), np.float32)
        if split == "train":
            margins = guides.out_of_fold(x, self._first_rows[chunk])
        else:
            margins = np.mean([guide.margins(x) for guide in guides.folds], axis=0)
        deviations = (margins - guides.centre).astype(np.float32)
        with self._lock:
            if deviations.nbytes <= self._room:
                self._kept[split, chunk], self._room = deviations, self._room - deviations.nbytes
        return deviations


def dense_blocks(x: Matrix) -> Iterator[tuple[slice, Array]]:
    height = max(1, _DENSE_VALUES // max(x.shape[1], 1))
    for start in range(0, x.shape[0], height):
        rows = slice(start, start + height)
        yield rows, x[rows] if isinstance(x, np.ndarray) else x[rows].toarray()
