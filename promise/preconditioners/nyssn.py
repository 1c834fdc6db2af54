"""NySSN, Nystrom subsampled Newton: H is taken as (H Omega) (Omega' H Omega)^+ (H Omega)'."""

from functools import partial

import numpy as np
from scipy import linalg

from promise.oracle.base import SampledHessian
from promise.oracle.shard import Shard, total
from promise.preconditioners.low_rank import RootCurvature, slices, widened
from promise.randomness import Key
from promise.rows.blocks import Array
from promise.rows.sampling import Selection


def estimate(hessian: SampledHessian, rank: int, key: Key) -> RootCurvature:
    """The paper shifts the core and takes an SVD; cutting the core's noise off needs neither."""
    dtype, width = hessian.objective.features.dtype, hessian.objective.layout.width
    # A few of Omega's columns at a time, so that no worker holds or sends the whole sketch.
    bands = slices(rank, width)
    keys = [key, *((*key, band.start) for band in bands[1:])]
    sketch: Array = np.empty((rank, width), dtype if len(bands) > 1 else np.float64)
    for band, own in zip(bands, keys, strict=True):
        sketch[band] = hessian.total(partial(_sketch, key=own, rank=band.stop - band.start))
    core = np.empty((rank, rank))
    for band, own in zip(bands, keys, strict=True):
        omega = gaussian_matrix(own, band.stop - band.start, width, np.float32)
        core[:, band] = total(
            block @ omega[:, columns].astype(np.float64).T for columns, block in widened(sketch)
        )
    rotation = _inverse_root(core, dtype)
    del core, omega
    for columns, block in widened(sketch):
        sketch[:, columns] = rotation @ block
    return RootCurvature(sketch, dtype, hessian.scales)


def gaussian_matrix(key: Key, rank: int, width: int, dtype: type) -> Array:
    """Omega', (rank, width). It is drawn again rather than sent."""
    draws = np.random.default_rng(key).standard_normal((rank, width), np.float32)
    return draws.astype(dtype, copy=False)


def _inverse_root(core: Array, dtype: type) -> Array:
    values, vectors = linalg.eigh((core + core.T) / 2, driver="evd", check_finite=False)
    noise = max(4 * float(np.finfo(dtype).eps) * values[-1], 1e-300)
    vectors *= np.where(values > noise, 1 / np.sqrt(np.maximum(values, noise)), 0)
    return vectors.T


def _sketch(shard: Shard, rows: Selection, curvatures: Array, key: Key, rank: int) -> Array:
    """Omega' X'X."""
    objective = shard.objective
    omega = gaussian_matrix(key, rank, objective.layout.width, objective.features.dtype)
    return total((x @ omega.T).T @ x for _, x in shard.roots(rows, curvatures))
