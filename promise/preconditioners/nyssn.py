"""Nystrom subsampled Newton: H is approximated by (H Omega) (Omega' H Omega)^+ (H Omega)'."""

import numpy as np
from scipy import linalg

from promise.oracle.base import SampledHessian
from promise.oracle.shard import gaussian_matrix
from promise.preconditioners.inverses import RootCurvature
from promise.randomness import Key


def nyssn(hessian: SampledHessian, rank: int, key: Key) -> RootCurvature:
    """The paper shifts the core and takes an SVD; cutting the core's noise off needs neither."""
    problem = hessian.oracle.problem
    sketch = hessian.sketch(key, rank).astype(np.float64, copy=False)
    core = sketch @ gaussian_matrix(key, rank, problem.size, np.float64).T
    values, vectors = linalg.eigh((core + core.T) / 2, driver="evd", check_finite=False)
    noise = max(4 * float(np.finfo(problem.dtype).eps) * values[-1], 1e-300)
    gains = np.where(values > noise, 1 / np.sqrt(np.maximum(values, noise)), 0)
    root = (vectors * gains).T @ sketch
    del sketch
    return RootCurvature(root, problem.dtype)
