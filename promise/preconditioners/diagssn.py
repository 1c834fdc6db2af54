"""Diagonal subsampled Newton."""

from promise.data.rows import Array
from promise.oracle.base import SampledHessian
from promise.preconditioners.inverses import DiagonalInverse
from promise.randomness import Key


class DiagonalCurvature:
    def __init__(self, diagonal: Array):
        self._diagonal = diagonal
        self.trace = float(diagonal.sum())

    def inverse(self, rho: float) -> DiagonalInverse:
        return DiagonalInverse(self._diagonal + rho)


def diagssn(hessian: SampledHessian, rank: int, key: Key) -> DiagonalCurvature:
    return DiagonalCurvature(hessian.diagonal())
