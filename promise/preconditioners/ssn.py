"""Subsampled Newton: the sampled Hessian itself, factored on its smaller side."""

import numpy as np

from promise.data.rows import Array
from promise.oracle.base import SampledHessian
from promise.preconditioners.base import Curvature
from promise.preconditioners.inverses import (
    CholeskyInverse,
    CorrectedInverse,
    Inverse,
    RootCurvature,
    cholesky,
)
from promise.randomness import Key

# Up to here a p x p factor costs next to nothing, and it is the more accurate of the two.
_SMALL = 100
# The intercept has no penalty, and a full rho would slow it where columns can stand in for it.
_INTERCEPT_SHARE = 1e-6


class MatrixCurvature:
    def __init__(self, matrix: Array):
        self._matrix = matrix
        self.trace = float(np.trace(matrix))

    def inverse(self, rho: float) -> CholeskyInverse:
        shift = np.full(len(self._matrix), rho)
        shift[-1] *= _INTERCEPT_SHARE
        return CholeskyInverse(cholesky(self._matrix, shift))


class WideCurvature(RootCurvature):
    """Woodbury's formula needs one rho for all; Sherman-Morrison takes the intercept's back."""

    def inverse(self, rho: float) -> Inverse:
        inner, unit = super().inverse(rho), np.zeros(self._root.shape[1])
        unit[-1] = 1
        column, excess = inner.solve(unit), (1 - _INTERCEPT_SHARE) * self.least_usable(rho)
        remainder = max(1 - excess * column[-1], _INTERCEPT_SHARE)
        return CorrectedInverse(inner, column * np.sqrt(excess / remainder))


def ssn(hessian: SampledHessian, rank: int, key: Key) -> Curvature:
    problem = hessian.oracle.problem
    if problem.features.count <= max(hessian.sample.rows, _SMALL):
        return MatrixCurvature(hessian.matrix())
    return WideCurvature(hessian.root(), np.float64)
