"""The base model: a linear part and boosted trees, whose margins the Fourier features add to."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from promise.plain_data import stored
from promise.rows.blocks import Array, Matrix, Rows, Split
from promise.rows.source import RowSource, SourceWrapper
from promise.rows.splits import fold_numbers
from promise.trees.forest import Forest

_ARRAY_NAMES = ("guide_level", "guide_slopes", "guide_low", "guide_high")
_DENSE_VALUES = 2**21
_CACHE_BYTES = 128 * 2**20


@stored("Guide", intercept="level", coef="slopes")
@dataclass(frozen=True)
class BaseModel:
    """intercept + coef . clip(x, low, high) + the forest's sum, for each output."""

    intercept: Array
    coef: Array
    low: Array
    high: Array
    forest: Forest

    @classmethod
    def flat(cls, intercept: Array, inputs: int) -> "BaseModel":
        outputs, zeros = len(intercept), np.zeros(inputs)
        return cls(intercept, np.zeros((outputs, inputs)), zeros, zeros, Forest.empty(outputs))

    @classmethod
    def restored(cls, arrays: dict[str, Array], outputs: int) -> "BaseModel":
        inputs = len(arrays["shift"])
        intercept, coef, low, high = (arrays[name] for name in _ARRAY_NAMES)
        model = cls(intercept, coef, low, high, Forest.restored(arrays, "tree_", inputs))
        shapes = intercept.shape, coef.shape, low.shape, high.shape, model.forest.values.shape[1:]
        if shapes != ((outputs,), (outputs, inputs), (inputs,), (inputs,), (outputs,)):
            raise ValueError("its base model does not fit its other arrays")
        return model

    def arrays(self) -> dict[str, Array]:
        own = dict(zip(_ARRAY_NAMES, (self.intercept, self.coef, self.low, self.high), strict=True))
        return own | self.forest.arrays("tree_")

    def margins(self, x: Matrix) -> Array:
        margins = np.empty((x.shape[0], len(self.intercept)))
        for rows, block in dense_blocks(x):
            margins[rows] = self.intercept + self.forest.sums(block)
            if self.coef.any():
                margins[rows] += np.clip(block, self.low, self.high) @ self.coef.T
        return margins


@stored("Guides", constant="centre", weights="shares")
@dataclass(frozen=True)
class OutOfFoldMargins:
    """A view that adds constant + weight * (margin - constant) to the offsets, for each weight.

    A training row gets the margin of its fold's model, which never saw it: a margin that
    knew its label would leave nothing to learn. Other rows get the mean of all, as a model does.
    """

    folds: tuple[BaseModel, ...]
    constant: Array
    weights: tuple[float, ...] = (1.0,)

    def mean(self) -> BaseModel:
        """With the first of the weights."""
        weight, first = self.weights[0], self.folds[0]
        if not weight:
            return BaseModel.flat(self.constant, len(first.low))
        intercept = np.mean([model.intercept for model in self.folds], axis=0)
        return replace(
            first,
            intercept=self.constant + weight * (intercept - self.constant),
            coef=weight * np.mean([model.coef for model in self.folds], axis=0),
            forest=Forest.joined([model.forest for model in self.folds], weight / len(self.folds)),
        )

    def out_of_fold(self, rows: Rows, first_row: int) -> Array:
        margins = np.empty((len(rows), len(self.constant)))
        numbers = fold_numbers(rows, first_row, len(self.folds))
        for fold, model in enumerate(self.folds):
            own = np.flatnonzero(numbers == fold)
            margins[own] = model.margins(rows.x[own])
        return margins

    def applied_to(self, source: RowSource) -> RowSource:
        return _WithMargins(source, self)


class _WithMargins(SourceWrapper):
    """Trees cost a row more than its features do, so their margins are kept while there is room."""

    def __init__(self, source: RowSource, view: OutOfFoldMargins):
        super().__init__(source, replace(source.summary, has_offset=False))
        self._view = view
        self._kept: dict[tuple[Split, int], Array] = {}
        self._room, self._lock = _CACHE_BYTES, threading.Lock()

    def read(self, split: Split, chunk: int) -> Rows:
        rows, view = self._source.read(split, chunk), self._view
        deviations = self._kept.get((split, chunk))
        if deviations is None:
            deviations = self._deviations(rows, split, chunk)
        offset = np.hstack([view.constant + np.float64(s) * deviations for s in view.weights])
        return replace(
            rows, offset=offset if rows.offset is None else offset + rows.offset[:, None]
        )

    def _deviations(self, rows: Rows, split: Split, chunk: int) -> Array:
        view = self._view
        if not any(view.weights):
            return np.zeros((len(rows), len(view.constant)), np.float32)
        if split == "train":
            margins = view.out_of_fold(rows, self._first_rows[chunk])
        else:
            margins = np.mean([model.margins(rows.x) for model in view.folds], axis=0)
        deviations = (margins - view.constant).astype(np.float32)
        with self._lock:
            if deviations.nbytes <= self._room:
                self._kept[split, chunk], self._room = deviations, self._room - deviations.nbytes
        return deviations


def dense_blocks(x: Matrix) -> Iterator[tuple[slice, Array]]:
    height = max(1, _DENSE_VALUES // max(x.shape[1], 1))
    for start in range(0, x.shape[0], height):
        rows = slice(start, start + height)
        yield rows, x[rows] if isinstance(x, np.ndarray) else x[rows].toarray()
