"""X'X for sparse rows, summed straight into a dense matrix."""

import numpy as np
from scipy import sparse

from promise.compiler import compiled
from promise.rows.blocks import Array


def sparse_gram(x: sparse.csr_array, factors: Array, constant: float) -> Array:
    """Row i of X is `factors[i]` times row i of `x` with `constant` after it."""
    width = x.shape[1] + 1
    half, diagonal = np.zeros((width, width)), np.zeros(width)
    starts, columns = x.indptr.astype(np.int64), x.indices.astype(np.int32, copy=False)
    _add_products(starts, columns, x.data, factors, constant, half, diagonal)
    gram = half + half.T
    gram[np.diag_indices(width)] += diagonal
    return gram


@compiled
def _add_products(
    starts: Array,
    columns: Array,
    values: Array,
    factors: Array,
    constant: float,
    half: Array,
    diagonal: Array,
) -> None:
    """Each pair of a row's entries goes to `half` once."""
    longest = np.diff(starts).max() + 1
    own, places = np.empty(longest), np.empty(longest, np.uint64)
    for row, factor in enumerate(factors):
        first, count = starts[row], np.uint64(starts[row + 1] - starts[row])
        for entry in range(count):
            at = np.uint64(first) + entry
            own[entry], places[entry] = values[at] * factor, columns[at]
        own[count], places[count] = constant * factor, len(diagonal) - 1
        for entry in range(count + np.uint64(1)):
            value, place = own[entry], places[entry]
            diagonal[place] += value * value
            line = half[place]
            for other in range(entry):
                line[places[other]] += value * own[other]
