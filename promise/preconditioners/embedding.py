"""What both kinds of sketch-and-solve share: H = X'X is taken as (Omega X)'(Omega X)."""

import numpy as np
from scipy import sparse

from promise.oracle.base import SampledHessian
from promise.oracle.shard import Shard, total
from promise.preconditioners.low_rank import RootCurvature
from promise.randomness import Key
from promise.rows.blocks import Matrix
from promise.rows.sampling import Selection

NONZEROS = 8


def embedded(hessian: SampledHessian, embedding: sparse.csr_array) -> RootCurvature:
    """For Omega of shape (rank, b_H)."""
    weighted = sparse.csr_array(embedding.multiply(np.sqrt(hessian.pooled)).T)
    root = total(hessian.oracle.ask(_embedded_root, hessian.sample, weighted))
    return RootCurvature(root, hessian.objective.features.dtype, hessian.scales)


def random_signs(height: int, width: int, count: int, key: Key) -> sparse.csr_array:
    """`count` in each row."""
    rng = np.random.default_rng(key)
    places = np.repeat(np.arange(height), count), rng.integers(width, size=height * count)
    return sparse.csr_array((rng.choice([-1.0, 1.0], height * count), places), (height, width))


def _embedded_root(shard: Shard, rows: Selection, weighted: sparse.csr_array) -> Matrix:
    roots = shard.roots(rows, np.ones(rows.rows))
    return total(weighted[part].T.tocsr() @ x for part, x in roots)
