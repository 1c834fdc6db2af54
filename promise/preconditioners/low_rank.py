"""An estimate X'X of the Hessian from a root X with fewer rows than columns."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg

from promise.oracle.shard import total
from promise.preconditioners.inverses import (
    Inverse,
    LowRankInverse,
    SharedRootInverse,
    SparseRootInverse,
    cholesky,
)
from promise.rows.blocks import Array, Matrix

# (g - M'M g) / rho cancels down to rho / lambda_1 of g, which float32 must still resolve.
_FLOAT32_CONDITION = 3e5
_VALUES_AT_ONCE = 2**22


class RootCurvature:
    """Each column of weights has X'X times its entry in `scales`."""

    def __init__(self, root: Matrix, dtype: type, scales: Array):
        self._root = root if isinstance(root, np.ndarray) else root.astype(np.float64, copy=False)
        self._dtype, self._scales = dtype, scales
        self.gram = _outer_gram(self._root)
        self.trace = float(np.trace(self.gram))

    def least_usable(self, rhos: Array) -> Array:
        return np.maximum(rhos, 1e-14 * self.trace)

    def inverse(self, rhos: Array) -> Inverse:
        rhos, root = self.least_usable(rhos), self._root
        rho = float(rhos.min())
        dtype = self._dtype if self.trace < _FLOAT32_CONDITION * rho else np.float64
        if len(rhos) > 1:
            values, vectors = self._spectrum
            gains = self._scales[:, None] / (np.outer(self._scales, values) + rhos[:, None])
            if isinstance(root, np.ndarray):
                turned = _mapped(root, lambda block: vectors.T @ block, dtype)
                return SharedRootInverse(turned, None, gains, rhos)
            return SharedRootInverse(root, vectors, gains, rhos)
        factor = cholesky(self.gram, rho)
        if not isinstance(root, np.ndarray):
            return SparseRootInverse(root, factor, rho)

        def solved(block: Array) -> Array:
            return linalg.blas.dtrsm(1.0, factor, block.T, side=1, lower=1, trans_a=1).T

        return LowRankInverse(_mapped(root, solved, dtype), rho)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        values, vectors = linalg.eigh(self.gram, driver="evd", check_finite=False)
        return np.maximum(values, 0), vectors


def slices(length: int, values_each: int) -> list[slice]:
    """Near-equal parts of a matrix's side, each of a size that memory does not notice."""
    count = min(length, -(-length * values_each // _VALUES_AT_ONCE))
    return [slice(*ends) for ends in pairwise(length * part // count for part in range(count + 1))]


def widened(matrix: Array) -> Iterator[tuple[slice, Array]]:
    """Some columns at a time in float64, since a whole copy would set a job's peak of memory."""
    rows, width = matrix.shape
    for columns in slices(width, rows if matrix.size <= _VALUES_AT_ONCE else 4 * rows):
        yield columns, matrix[:, columns].astype(np.float64, copy=False)


def _mapped(root: Array, function: Callable[[Array], Array], dtype: type) -> Array:
    result: Array = np.empty(root.shape, dtype)
    for columns, block in widened(root):
        result[:, columns] = function(block)
    return result


def _outer_gram(root: Matrix) -> Array:
    if isinstance(root, np.ndarray):
        return total(block @ block.T for _, block in widened(root))
    # In slices, as the whole product in sparse form would outweigh the dense result.
    gram, transposed = np.empty((root.shape[0],) * 2), root.T.tocsr()
    for start in range(0, len(gram), 512):
        (root[start : start + 512] @ transposed).toarray(out=gram[start : start + 512])
    return gram
