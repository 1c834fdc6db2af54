"""SASSN-R, sketch-and-solve subsampled Newton with a row-sparse embedding."""

import numpy as np
from scipy import sparse

from promise.oracle.base import SampledHessian
from promise.preconditioners.embedding import NONZEROS, embedded, random_signs
from promise.preconditioners.low_rank import RootCurvature
from promise.randomness import Key


def embedding(rank: int, rows: int, key: Key) -> sparse.csr_array:
    """With a few random signs in each row, so that Omega X stays as sparse as X."""
    count = min(rows, NONZEROS)
    return random_signs(rank, rows, count, key) * np.sqrt(rows / (count * rank))


def estimate(hessian: SampledHessian, rank: int, key: Key) -> RootCurvature:
    return embedded(hessian, embedding(rank, hessian.sample.rows, key))
