"""The forms that P^-1 takes. They are plain data, so a checkpoint can hold them."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from promise.data.rows import Array, Matrix

# (g - M'M g) / rho cancels down to rho / lambda_1 of g, which float32 must still resolve.
_FLOAT32_CONDITION = 3e5
# Rows of M small enough to stay in cache between their two uses.
_BLOCK_BYTES = 2**22


@dataclass(frozen=True)
class DiagonalInverse:
    diagonal: Array

    def solve(self, g: Array) -> Array:
        return g / self.diagonal


@dataclass(frozen=True)
class CholeskyInverse:
    """P = L L'."""

    factor: Array

    def solve(self, g: Array) -> Array:
        return _solve_factored(self.factor, g)


@dataclass(frozen=True)
class LowRankInverse:
    """P^-1 = (I - M'M) / rho, with `basis` M of shape (rank, p)."""

    basis: Array
    rho: float

    def solve(self, g: Array) -> Array:
        size = float(np.abs(g).max()) or 1.0
        unit = (g / size).astype(self.basis.dtype)
        rest = unit.astype(np.float64)
        height = max(1, _BLOCK_BYTES // unit.nbytes)
        for start in range(0, len(self.basis), height):
            block = self.basis[start : start + height]
            rest -= (block @ unit) @ block
        return rest * (size / self.rho)


@dataclass(frozen=True)
class SparseRootInverse:
    """P = X'X + rho I by Woodbury's formula, with X X' + rho I = L L' and X left sparse."""

    root: sparse.csr_array
    factor: Array
    rho: float

    def solve(self, g: Array) -> Array:
        return (g - _solve_factored(self.factor, self.root @ g) @ self.root) / self.rho


@dataclass(frozen=True)
class CorrectedInverse:
    """P^-1 + c c'."""

    inner: "Inverse"
    column: Array

    def solve(self, g: Array) -> Array:
        return self.inner.solve(g) + (self.column @ g) * self.column


Inverse = DiagonalInverse | CholeskyInverse | LowRankInverse | SparseRootInverse | CorrectedInverse


class RootCurvature:
    """An estimate X'X of the Hessian from a root X with fewer rows than columns."""

    def __init__(self, root: Matrix, dtype: type):
        self._root, self._dtype = root.astype(np.float64, copy=False), dtype
        self.gram = _outer_gram(self._root)
        self.trace = float(np.trace(self.gram))

    def least_usable(self, rho: float) -> float:
        return max(rho, 1e-14 * self.trace)

    def inverse(self, rho: float) -> Inverse:
        rho = self.least_usable(rho)
        factor = cholesky(self.gram, rho)
        if not isinstance(self._root, np.ndarray):
            return SparseRootInverse(self._root, factor, rho)
        basis = linalg.blas.dtrsm(1.0, factor, self._root.T, side=1, lower=1, trans_a=1).T
        coarse = self.trace < _FLOAT32_CONDITION * rho
        return LowRankInverse(basis.astype(self._dtype if coarse else np.float64, copy=False), rho)


def cholesky(gram: Array, shift: float | Array) -> Array:
    """The lower factor of gram + diag(shift), shifted a little more if rounding demands it."""
    for jitter in (1e-14, 1e-11, 1e-8, 1e-5):
        shifted = gram.T.copy(order="F")
        shifted[np.diag_indices_from(shifted)] += shift + jitter * np.diag(gram)
        factor, failure = linalg.lapack.dpotrf(shifted, lower=True, overwrite_a=True)
        if not failure:
            return factor
    raise FloatingPointError("the Hessian estimate is not finite")


def _solve_factored(factor: Array, g: Array) -> Array:
    half = linalg.blas.dtrsv(factor, g, lower=1)
    return linalg.blas.dtrsv(factor, half, lower=1, trans=1)


def _outer_gram(root: Matrix) -> Array:
    if isinstance(root, np.ndarray):
        return root @ root.T
    # In slices, as the whole product in sparse form would outweigh the dense result.
    gram, transposed = np.empty((root.shape[0],) * 2), root.T.tocsr()
    for start in range(0, len(gram), 512):
        (root[start : start + 512] @ transposed).toarray(out=gram[start : start + 512])
    return gram
