"""Sketch-and-solve subsampled Newton: H = X'X is approximated by (Omega X)'(Omega X)."""

import numpy as np
from scipy import sparse

from promise.oracle.base import SampledHessian
from promise.preconditioners.inverses import RootCurvature
from promise.randomness import Key

_NONZEROS = 8


def column_sparse_embedding(rank: int, rows: int, key: Key) -> sparse.csr_array:
    """(rank, rows), with a few random signs in each column and E[Omega' Omega] = I."""
    count = min(rank, _NONZEROS)
    return sparse.csr_array(_signs(rows, rank, count, key).T / np.sqrt(count))


def row_sparse_embedding(rank: int, rows: int, key: Key) -> sparse.csr_array:
    """The same with a few signs in each row, so that Omega X stays sparse."""
    count = min(rows, _NONZEROS)
    return _signs(rank, rows, count, key) * np.sqrt(rows / (count * rank))


def sassn_c(hessian: SampledHessian, rank: int, key: Key) -> RootCurvature:
    embedding = column_sparse_embedding(rank, hessian.sample.rows, key)
    return RootCurvature(hessian.embedded_root(embedding), hessian.oracle.problem.dtype)


def sassn_r(hessian: SampledHessian, rank: int, key: Key) -> RootCurvature:
    embedding = row_sparse_embedding(rank, hessian.sample.rows, key)
    return RootCurvature(hessian.embedded_root(embedding), hessian.oracle.problem.dtype)


def _signs(height: int, width: int, count: int, key: Key) -> sparse.csr_array:
    rng = np.random.default_rng(key)
    places = np.repeat(np.arange(height), count), rng.integers(width, size=height * count)
    return sparse.csr_array((rng.choice([-1.0, 1.0], height * count), places), (height, width))
