"""NySSN, Nystrom subsampled Newton: H is taken as (H Omega) (Omega' H Omega)^+ (H Omega)'."""

import numpy as np
from scipy import linalg

from promise.data.rows import Array
from promise.data.sampling import Selection
from promise.oracle.base import SampledHessian
from promise.oracle.shard import Shard, total
from promise.preconditioners.low_rank import RootCurvature
from promise.randomness import Key


def estimate(hessian: SampledHessian, rank: int, key: Key) -> RootCurvature:
    """The paper shifts the core and takes an SVD; cutting the core's noise off needs neither."""
    dtype = hessian.objective.features.dtype
    sketch = total(hessian.ask(_sketch, key, rank)).astype(np.float64, copy=False)
    core = sketch @ gaussian_matrix(key, rank, sketch.shape[1], np.float64).T
    values, vectors = linalg.eigh((core + core.T) / 2, driver="evd", check_finite=False)
    noise = max(4 * float(np.finfo(dtype).eps) * values[-1], 1e-300)
    gains = np.where(values > noise, 1 / np.sqrt(np.maximum(values, noise)), 0)
    root = (vectors * gains).T @ sketch
    del sketch
    return RootCurvature(root, dtype, hessian.scales)


def gaussian_matrix(key: Key, rank: int, width: int, dtype: type) -> Array:
    """Omega', (rank, width). It is drawn again rather than sent."""
    draws = np.random.default_rng(key).standard_normal((rank, width), np.float32)
    return draws.astype(dtype, copy=False)


def _sketch(shard: Shard, rows: Selection, curvatures: Array, key: Key, rank: int) -> Array:
    """Omega' X'X."""
    objective = shard.objective
    omega = gaussian_matrix(key, rank, objective.layout.width, objective.features.dtype)
    return total((x @ omega.T).T @ x for _, x in shard.roots(rows, curvatures))
