"""What a learned model sees of a very wide matrix: some columns, and a linear model of them all."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from promise.encoding.fold_coefficients import FoldCoefficients
from promise.plain_data import stored
from promise.rows.blocks import Array, Matrix, Rows, Split
from promise.rows.source import RowSource, SourceWrapper
from promise.rows.summary import Summary
from promise.rows.views import Cached

# A wider matrix is reduced to so many columns, or to half of them for many outputs.
MOST_COLUMNS, _CHOSEN = 2048, 256
_ARRAY_NAMES = ("reduction_columns", "reduction_coef", "reduction_centre")


@stored("Reduction")
@dataclass(frozen=True)
class Reduction:
    """x[:, columns], then (x - centre) @ coef. A sparse matrix has a centre of zeros."""

    columns: Array
    coef: Array
    centre: Array

    @classmethod
    def blank(cls, width: int, outputs: int) -> "Reduction":
        """Of the size that a fitted one will have."""
        columns = np.arange(_CHOSEN if outputs == 1 else _CHOSEN // 2)
        return cls(columns, np.zeros((width, outputs)), np.zeros(width))

    @classmethod
    def restored(cls, arrays: dict[str, Array]) -> "Reduction | None":
        if _ARRAY_NAMES[0] not in arrays:
            return None
        columns, coef, centre = (arrays[name] for name in _ARRAY_NAMES)
        if len(centre[columns]) + coef.shape[1] != len(arrays["shift"]) or len(coef) != len(centre):
            raise ValueError("its reduction does not fit its other arrays")
        return cls(columns, coef, centre)

    def arrays(self) -> dict[str, Array]:
        return dict(zip(_ARRAY_NAMES, (self.columns, self.coef, self.centre), strict=True))

    def apply(self, x: Matrix, margins: Array | None = None) -> Array:
        """Training rows bring their own `margins`."""
        chosen = x[:, self.columns]
        margins = x @ self.coef - self._at_centre if margins is None else margins
        return np.hstack([chosen if isinstance(chosen, np.ndarray) else chosen.toarray(), margins])

    @cached_property
    def _at_centre(self) -> Array:
        return self.centre @ self.coef


@stored("ReducedRows")
@dataclass(frozen=True)
class Reduced:
    """A view. Training rows get their margins out of fold, unless there are no `models` yet."""

    reduction: Reduction
    models: FoldCoefficients | None = None

    def applied_to(self, source: RowSource) -> RowSource:
        return Cached(_WithReduction(source, self))


class _WithReduction(SourceWrapper):
    def __init__(self, source: RowSource, view: Reduced):
        super().__init__(source, source.summary)
        self._view, self._mean = view, source.summary.mean
        self._at_mean = (self._mean - view.reduction.centre) @ view.reduction.coef
        sample, chosen = Summary.of(self.read("train", 0)), view.reduction.columns
        sample.mean[: len(chosen)] = self._mean[chosen]
        sample.variance[: len(chosen)] = source.summary.variance[chosen]
        self.summary = source.summary.with_columns_of(sample)

    def read(self, split: Split, chunk: int) -> Rows:
        rows, margins = self._source.read(split, chunk), None
        if split == "train" and (models := self._view.models):
            first_row = self._first_rows[chunk]
            margins = models.out_of_fold(rows.x, rows, first_row, self._mean) + self._at_mean
        return replace(rows, x=self._view.reduction.apply(rows.x, margins))
