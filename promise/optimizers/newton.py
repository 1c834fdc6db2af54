"""Truncated Newton on all rows at once, where a pass is cheap but the Hessian too large to form.

It is not the paper's. Conjugate gradients find each step, helped by the preconditioner.
"""

from dataclasses import dataclass

import numpy as np

from promise.optimizers.base import StepContext, StepResult, full_gradient
from promise.oracle.base import Oracle, SampledHessian
from promise.plain_data import stored
from promise.preconditioners.inverses import Inverse
from promise.rows.blocks import Array

# A step is good enough once this share of the gradient is left.
_RESIDUAL_SHARE, _MOST_PRODUCTS = 0.2, 200


@stored("NewtonState")
@dataclass(frozen=True)
class NewtonState:
    """`mean` and `loss` are exact, at `w`."""

    w: Array
    mean: Array
    loss: float


def start(oracle: Oracle, w: Array) -> NewtonState:
    return NewtonState(w, *full_gradient(oracle, w, oracle.objective.rows))


def step(state: NewtonState, context: StepContext) -> StepResult:
    oracle, batch = context.oracle, context.batch
    gradient = state.mean + oracle.objective.penalty_gradient(state.w)
    move, passes = solve(oracle.hessian(batch, state.w), gradient, context.inverse)
    return search_line(state, context, move, gradient @ move, passes)


def search_line(
    state: NewtonState, context: StepContext, move: Array, promised: float, passes: int
) -> StepResult:
    oracle, batch = context.oracle, context.batch
    for w, most in context.shortenings(state.w, state.loss, move, promised):
        sums, passes = oracle.gradient(batch, w), passes + 1
        if sums.loss / batch.rows <= most:
            state = NewtonState(w, sums.change / batch.rows, sums.loss / batch.rows)
            break
    return StepResult(state, sums, passes * batch.rows)


def solve(hessian: SampledHessian, gradient: Array, inverse: Inverse) -> tuple[Array, int]:
    """Roughly (H + nu I)^-1 g, and the products that it took."""
    move, residual = np.zeros(len(gradient)), gradient.copy()
    direction = inverse.solve(residual)
    first = size = float(residual @ direction)
    products = 0
    while size > _RESIDUAL_SHARE**2 * first and products < _MOST_PRODUCTS:
        product = hessian.times(direction) + hessian.objective.penalty_gradient(direction)
        curvature, products = float(direction @ product), products + 1
        if not curvature > 0:
            break
        move += size / curvature * direction
        residual -= size / curvature * product
        solved, before = inverse.solve(residual), size
        size = float(residual @ solved)
        direction = solved + size / before * direction
    return move, products
