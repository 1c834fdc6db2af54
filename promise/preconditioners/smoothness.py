"""The preconditioned smoothness lambda_P, which sets the step."""

import numpy as np
from scipy import linalg

from promise.oracle.base import SampledHessian
from promise.preconditioners.inverses import Inverse

# A fixed count, not a tolerance: the result then barely moves with rounding or the worker count.
_ITERATIONS = 6


def smoothness(hessian: SampledHessian, inverse: Inverse, rng: np.random.Generator) -> float:
    """The largest eigenvalue of P^-1 (H + nu I), by Lanczos in the inner product of P^-1."""
    objective, layout = hessian.objective, hessian.objective.layout
    energy = np.tile(objective.feature_energy(), layout.columns)
    scales = np.sqrt(energy + objective.penalty_gradient(np.ones(layout.size)))
    residual, previous = scales * rng.standard_normal(layout.size), np.zeros(layout.size)
    diagonal: list[float] = []
    norms: list[float] = []
    for _ in range(_ITERATIONS):
        solved = inverse.solve(residual)
        norm = float(np.sqrt(max(residual @ solved, 0.0)))
        if not norm > 1e-4 * max(diagonal, default=0.0):
            break
        current, direction = residual / norm, solved / norm
        product = hessian.times(direction) + objective.penalty_gradient(direction)
        diagonal.append(float(direction @ product))
        norms.append(norm)
        residual, previous = product - diagonal[-1] * current - norm * previous, current
    if not diagonal or not np.isfinite(diagonal + norms).all():
        return 0.0
    return float(linalg.eigvalsh_tridiagonal(diagonal, norms[1:])[-1])
