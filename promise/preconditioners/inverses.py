"""The forms that P^-1 takes. They are plain data, so a checkpoint can hold them."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from promise.plain_data import stored
from promise.rows.blocks import Array, Matrix

# Rows of M small enough to stay in cache between their two uses.
_BLOCK_BYTES = 2**22


@stored("DiagonalInverse")
@dataclass(frozen=True)
class DiagonalInverse:
    diagonal: Array

    def solve(self, g: Array) -> Array:
        return g / self.diagonal


@stored("CholeskyInverse")
@dataclass(frozen=True)
class CholeskyInverse:
    """P = L L'."""

    factor: Array

    def solve(self, g: Array) -> Array:
        return _solve_factored(self.factor, g)


@stored("LowRankInverse")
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


@stored("SparseRootInverse")
@dataclass(frozen=True)
class SparseRootInverse:
    """P = X'X + rho I by Woodbury's formula, with X X' + rho I = L L' and X left sparse."""

    root: sparse.csr_array
    factor: Array
    rho: float

    def solve(self, g: Array) -> Array:
        return (g - _solve_factored(self.factor, self.root @ g) @ self.root) / self.rho


@stored("CorrectedInverse")
@dataclass(frozen=True)
class CorrectedInverse:
    """P^-1 + c c'."""

    inner: "Inverse"
    column: Array

    def solve(self, g: Array) -> Array:
        return self.inner.solve(g) + (self.column @ g) * self.column


@stored("CoupledInverse")
@dataclass(frozen=True)
class CoupledInverse:
    """P = L L' for each candidate, over all of its classes at once."""

    factors: Array

    def solve(self, g: Array) -> Array:
        parts = zip(self.factors, g.reshape(len(self.factors), -1), strict=True)
        return np.concatenate([_solve_factored(factor, part) for factor, part in parts])


@stored("SharedRootInverse")
@dataclass(frozen=True)
class SharedRootInverse:
    """Column c has P^-1 = (I - M' diag(gains_c) M) / rho_c, with M = rotation' root."""

    root: Matrix
    rotation: Array | None
    gains: Array
    rhos: Array

    def solve(self, g: Array) -> Array:
        size = float(np.abs(g).max()) or 1.0
        unit = (g.reshape(len(self.rhos), -1) / size).astype(self.root.dtype, copy=False)
        along = unit @ self.root.T
        if self.rotation is None:
            along *= self.gains
        else:
            along = (along @ self.rotation * self.gains) @ self.rotation.T
        return ((unit - along @ self.root) * (size / self.rhos[:, None])).ravel()


@stored("SpectralInverse")
@dataclass(frozen=True)
class SpectralInverse:
    """Block r of column c has P^-1 = V_r' diag(gains_rc) V_r, for eigenvectors V_r in rows.

    `vectors` is (blocks, width, width) and `gains` is (blocks, columns, width). If the blocks
    leave the intercepts out, those have `intercept_gains`.
    """

    vectors: Array
    gains: Array
    intercept_gains: Array | None

    def solve(self, g: Array) -> Array:
        blocks, columns, width = self.gains.shape
        solved, size = g.reshape(columns, -1).copy(), float(np.abs(g).max()) or 1.0
        for block, (vectors, gains) in enumerate(zip(self.vectors, self.gains, strict=True)):
            part = solved[:, block * width : (block + 1) * width]
            along = (part / size).astype(vectors.dtype) @ vectors.T
            part[:] = (along * gains).astype(vectors.dtype) @ vectors
        solved[:, : blocks * width] *= size
        if self.intercept_gains is not None:
            solved[:, -1] *= self.intercept_gains
        return solved.ravel()


Inverse = (
    DiagonalInverse
    | CholeskyInverse
    | LowRankInverse
    | SparseRootInverse
    | CorrectedInverse
    | CoupledInverse
    | SharedRootInverse
    | SpectralInverse
)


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
    if not factor.flags.f_contiguous:  # BLAS would copy it, but takes its transpose as it is.
        return linalg.blas.dtrsv(factor.T, linalg.blas.dtrsv(factor.T, g, trans=1))
    half = linalg.blas.dtrsv(factor, g, lower=1)
    return linalg.blas.dtrsv(factor, half, lower=1, trans=1)
