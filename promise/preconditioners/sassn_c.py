"""SASSN-C, sketch-and-solve subsampled Newton with a column-sparse embedding."""

import numpy as np
from scipy import sparse

from promise.oracle.base import SampledHessian
from promise.preconditioners.embedding import NONZEROS, embedded, random_signs
from promise.preconditioners.low_rank import RootCurvature
from promise.randomness import Key


def embedding(rank: int, rows: int, key: Key) -> sparse.csr_array:
    """(rank, rows), with a few random signs in each column and E[Omega' Omega] = I."""
    count = min(rank, NONZEROS)
    return sparse.csr_array(random_signs(rows, rank, count, key).T / np.sqrt(count))


def estimate(hessian: SampledHessian, rank: int, key: Key) -> RootCurvature:
    return embedded(hessian, embedding(rank, hessian.sample.rows, key))
