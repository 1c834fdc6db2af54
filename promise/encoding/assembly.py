"""Follow each column's recipe to turn rows of codes into a model's matrix."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from promise.encoding.recipes import Number, OneHot, Recipe, TargetEncoded, Time
from promise.rows.blocks import Array, Matrix, fill_gaps


class Assembly:
    """An input with no recipe is a number whose gaps take its entry in `means`.

    Input i fills the matrix columns from `starts[i]` to `starts[i + 1]`. Rows are built in slots:
    one for each matrix column, except that in a sparse matrix a category's levels share one.
    A dense matrix ends with `spare` columns of zeros.
    """

    def __init__(self, recipes: Mapping[int, Recipe], means: Array, is_sparse: bool, spare: int):
        self._is_sparse, self._spare = is_sparse, spare
        widths = np.ones(len(means), np.intp)
        widths[list(recipes)] = [recipe.width for recipe in recipes.values()]
        self.starts = np.r_[0, widths.cumsum()]
        self._shared = {c: r for c, r in recipes.items() if is_sparse and isinstance(r, OneHot)}
        widths[list(self._shared)] = 1
        self._slots = np.r_[0, widths.cumsum()]
        self._columns = np.repeat((self.starts - self._slots)[:-1], widths) + np.arange(self.slots)
        self._others = {c: r for c, r in recipes.items() if isinstance(r, Time | TargetEncoded)}
        self._one_hots = {
            c: r for c, r in recipes.items() if isinstance(r, OneHot) and not is_sparse
        }
        self._categories = np.array(list(self._one_hots), np.intp)
        self._level_counts = widths[self._categories]
        # Numbers go all at once, since a table may have many thousands of them.
        numbers = {c: r for c, r in recipes.items() if isinstance(r, Number)}
        self._numbers = np.setdiff1d(np.arange(len(means)), list(recipes.keys() - numbers.keys()))
        self._flagged = np.array([c for c, number in numbers.items() if number.flag], np.intp)
        fills, origins = means.copy(), np.zeros(len(means))
        fills[list(numbers)] = [number.fill for number in numbers.values()]
        origins[list(numbers)] = [number.origin for number in numbers.values()]
        self._fills, self._origins = fills[self._numbers], origins[self._numbers]

    @property
    def slots(self) -> int:
        return int(self._slots[-1])

    def matrix(self, codes: Array) -> Matrix:
        x = np.zeros((len(codes), self.slots + self._spare))
        numbers = fill_gaps(codes.take(self._numbers, axis=1), self._fills)
        x[:, self._slots[self._numbers]] = numbers - self._origins
        if len(self._flagged):
            x[:, self._slots[self._flagged] + 1] = np.isnan(codes[:, self._flagged])
        others: Mapping[int, Time | TargetEncoded | OneHot] = self._others
        # All categories go at once too, unless some cell needs its recipe's typical row.
        levels = codes.take(self._categories, axis=1)
        if np.count_nonzero(levels < self._level_counts) < levels.size:
            others = {**others, **self._one_hots}
        else:
            rows = np.arange(len(x))[:, None]
            x[rows, self._slots[self._categories] + levels.astype(np.intp)] = 1
        for column, recipe in others.items():
            x[:, self._slots[column] : self._slots[column + 1]] = recipe.apply(codes[:, column])
        return self._spread(x, codes) if self._is_sparse else x

    def _spread(self, x: Array, codes: Array) -> sparse.csr_array:
        shape = len(x), int(self.starts[-1])
        indices = np.tile(self._columns.astype(np.int32), (len(x), 1))
        typical = []
        for column, recipe in self._shared.items():
            slot, gaps = self._slots[column], np.isnan(codes[:, column])
            x[:, slot] = ~gaps
            indices[:, slot] += np.where(gaps, 0, codes[:, column]).astype(np.int32)
            if gaps.any() and recipe.usual:
                usual = self.starts[column] + np.array(recipe.usual)
                row = sparse.csr_array((recipe.shares, usual, [0, len(usual)]), (1, shape[1]))
                typical.append(sparse.csr_array(gaps[:, None].astype(np.float64)) @ row)
        indptr = np.arange(len(x) + 1, dtype=np.int32 if x.size < 2**31 else np.int64) * self.slots
        matrix = sum(typical, sparse.csr_array((x.ravel(), indices.ravel(), indptr), shape))
        matrix.sort_indices()
        return matrix
