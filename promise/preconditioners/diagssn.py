"""DiagSSN, diagonal subsampled Newton: P = diag(H) + rho I."""

import numpy as np

from promise.oracle.base import SampledHessian
from promise.oracle.shard import Shard, total
from promise.preconditioners.inverses import DiagonalInverse
from promise.randomness import Key
from promise.rows.blocks import Array
from promise.rows.sampling import Selection


class DiagonalCurvature:
    def __init__(self, diagonal: Array, scales: Array):
        self._diagonal, self._scales = diagonal, scales
        self.trace = float(diagonal.sum())

    def inverse(self, rhos: Array) -> DiagonalInverse:
        return DiagonalInverse((np.outer(self._scales, self._diagonal) + rhos[:, None]).ravel())


def estimate(hessian: SampledHessian, rank: int, key: Key) -> DiagonalCurvature:
    return DiagonalCurvature(hessian.total(_diagonal), hessian.scales)


def _diagonal(shard: Shard, rows: Selection, curvatures: Array) -> Array:
    return total((x * x).sum(axis=0, dtype=np.float64) for _, x in shard.roots(rows, curvatures))
