"""A linear model for each fold, so that a training row's margin never knows its label."""

from dataclasses import dataclass

import numpy as np

from promise.plain_data import stored
from promise.rows.blocks import Array, Matrix, Rows
from promise.rows.splits import fold_numbers


@stored("FoldCoefficients")
@dataclass(frozen=True)
class FoldCoefficients:
    """`folds` is (folds, columns, outputs), and `coef` is for new rows. Neither has intercepts."""

    folds: Array
    coef: Array

    def out_of_fold(
        self, x: Matrix, rows: Rows, first_row: int, centre: Array | None = None
    ) -> Array:
        """For consecutive training rows: each one's margins by the model that never saw it."""
        margins = np.empty((len(rows), self.coef.shape[1]))
        numbers = fold_numbers(rows, first_row, len(self.folds))
        for fold, coef in enumerate(self.folds):
            own = np.flatnonzero(numbers == fold)
            margins[own] = x[own] @ coef - (0 if centre is None else centre @ coef)
        return margins
