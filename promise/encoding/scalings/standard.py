"""Each column divided by its deviation, and centred where that changes nothing else."""

from typing import Self

import numpy as np
from scipy import sparse

from promise.columns.cells import LARGEST_EXACT
from promise.encoding.scalings.base import Scaling, entries_times
from promise.rows.blocks import Array
from promise.rows.summary import Summary


def is_constant(summary: Summary) -> Array:
    """The columns that differ only by rounding. Whole numbers of 15 digits are not rounded."""
    deviation, size = np.sqrt(summary.variance), np.abs(summary.mean)
    return (deviation <= 1e-13 * size) & ((deviation < 1e-3) | (size > LARGEST_EXACT))


class Standard(Scaling):
    kind = "standard"

    @classmethod
    def fit(cls, summary: Summary, centred: bool) -> Self:
        deviation, scale = np.sqrt(summary.variance), np.ones(summary.columns)
        divided = ~is_constant(summary)
        if summary.unscaled is not None:
            divided &= ~summary.unscaled
        scale[divided] = 1 / deviation[divided]
        # Centring would fill a sparse matrix.
        shift = summary.mean if centred and not summary.sparse else np.zeros(summary.columns)
        return cls(shift, scale)

    def _in_place(self, x: Array) -> None:
        x -= self.shift
        x *= self.scale

    def _sparse(self, x: sparse.csr_array) -> sparse.csr_array:
        return entries_times(x, self.scale[x.indices])
