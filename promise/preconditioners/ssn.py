"""Subsampled Newton: the sampled Hessian itself, factored on its smaller side."""

import numpy as np

from promise.oracle import SampledHessian
from promise.preconditioners.base import Curvature
from promise.preconditioners.inverses import CholeskyInverse, RootCurvature, cholesky
from promise.randomness import Key
from promise.rows import Array

# Up to here a p x p factor costs next to nothing, and it is the more accurate of the two.
_SMALL = 100


class MatrixCurvature:
    def __init__(self, matrix: Array):
        self._matrix = matrix
        self.trace = float(np.trace(matrix))

    def inverse(self, rho: float) -> CholeskyInverse:
        shift = np.full(len(self._matrix), rho)
        # The intercept has no penalty, and rho would slow it beside a column that is constant.
        shift[-1] *= 1e-6
        return CholeskyInverse(cholesky(self._matrix, shift))


def ssn(hessian: SampledHessian, rank: int, key: Key) -> Curvature:
    problem = hessian.oracle.problem
    if problem.features.count <= max(hessian.sample.rows, _SMALL):
        return MatrixCurvature(hessian.matrix())
    return RootCurvature(hessian.root(), problem.dtype)
