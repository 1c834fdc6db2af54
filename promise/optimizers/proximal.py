"""Proximal Newton, which takes `newton`'s place under an L1 penalty or bounds on signs.

It is not the paper's. Each step forms the exact Hessian of a working set of weights, and
coordinate descent minimises that quadratic. So a step's cost follows the weights that are not
zero, however many columns and classes there are.
"""

from functools import partial

import numpy as np
from scipy import sparse

from promise.optimizers import newton
from promise.optimizers.base import StepContext, StepResult
from promise.optimizers.coordinate_descent import minimise
from promise.oracle.objective import Objective
from promise.oracle.shard import Shard, total
from promise.preconditioners.inverses import DiagonalInverse
from promise.rows.blocks import Array, Matrix
from promise.rows.sampling import Selection

MOST_WORKING = 2048
# A step may bring in this many weights, or as many as are not zero already.
_LEAST_ENTERING = 128
_BLOCK_VALUES, _MOST_HALVINGS = 2**21, 10

start = newton.start


def step(state: newton.NewtonState, context: StepContext) -> StepResult:
    oracle, objective, w = context.oracle, context.oracle.objective, state.w
    layout, outputs = objective.layout, objective.loss.outputs
    gradient = state.mean + objective.penalty_gradient(w)
    curvatures = oracle.hessian(context.batch, w).curvatures
    ridge, (l1, signs) = objective.penalty_gradient(np.ones(len(w))), objective.kinks
    gains, target = _gains(objective, w, state.mean), w.copy()
    for first in range(0, layout.columns, outputs):
        own = slice(first * layout.width, (first + outputs) * layout.width)
        if len(places := _working_set(w[own], gains[own], l1[own])):
            question = partial(_hessian, places=places)
            per_row = curvatures[:, first : first + outputs]
            hessian = oracle.merged(total, question, context.batch, per_row)
            at = own.start + places
            hessian[np.diag_indices(len(at))] += ridge[at]
            target[at] = minimise(hessian, gradient[at], w[at], l1[at], signs[at])
    promised = gradient @ (w - target) + l1 @ (np.abs(w) - np.abs(target))
    result = newton.search_line(state, context, w - target, promised, passes=0)
    used = np.count_nonzero(result.state.w.reshape(len(objective.penalties), -1), axis=1)
    return _move_all(result, context) if used.max() >= MOST_WORKING else result


def _move_all(result: StepResult, context: StepContext) -> StepResult:
    """For more weights than a working set holds: truncated Newton, in which none crosses zero."""
    oracle, objective, batch = context.oracle, context.oracle.objective, context.batch
    w, mean, loss = result.state.w, result.state.mean, result.state.loss
    gradient, hessian = objective.subgradient(mean, w), oracle.hessian(batch, w)
    sides = np.sign(np.where(w == 0, -gradient, w))
    diagonal = np.outer(hessian.diagonal.sum(axis=0), objective.feature_energy()).ravel()
    diagonal += objective.penalty_gradient(np.ones(len(w))) + 1e-300
    move, passes = newton.solve(
        hessian, gradient, DiagonalInverse(np.where(sides, diagonal, np.inf))
    )
    sides[~np.any(objective.kinks, axis=0)] = 0
    for halvings in range(_MOST_HALVINGS):
        moved = w - move / 2**halvings
        moved[moved * sides < 0] = 0
        sums, passes = oracle.gradient(batch, moved), passes + 1
        if sums.loss / batch.rows + objective.penalty(moved) < loss + objective.penalty(w):
            state = newton.NewtonState(moved, sums.change / batch.rows, sums.loss / batch.rows)
            result = result._replace(state=state, sums=sums)
            break
    return result._replace(visits=result.visits + passes * batch.rows)


def _gains(objective: Objective, w: Array, mean: Array) -> Array:
    """How much each weight could gain alone, in any units. The intercepts always move."""
    layout, variance = objective.layout, objective.moments.variance
    gains = objective.subgradient(mean, w) ** 2 / layout.flat(np.maximum(variance, 1e-300), 1.0)
    layout.constants(gains)[:] = np.inf if layout.intercept_scale else 0
    return gains


def _working_set(w: Array, gains: Array, l1: Array) -> Array:
    """If too many weights are in play, those with most to gain take their turn."""
    order = np.argsort(-gains, kind="stable")
    settled = (w != 0) | ((l1 == 0) & (gains > 0))
    entering = order[(~settled & (gains > 0))[order]]
    settled[entering[: max(_LEAST_ENTERING, np.count_nonzero(w))]] = True
    return np.sort(order[settled[order]][:MOST_WORKING])


def _hessian(shard: Shard, rows: Selection, curvatures: Array, places: Array) -> Array:
    """Among one model's weights at `places`. A softmax's is (diag(c) - c c' / sum(c)) kron a a'."""
    classes, features = np.divmod(places, shard.objective.layout.width)
    bounds = np.r_[0, np.flatnonzero(np.diff(classes)) + 1, len(places)]
    hessian, mass = np.zeros((len(places),) * 2), curvatures.sum(axis=1)
    for part, block in shard.roots(rows, mass):
        shares = curvatures[part] / (mass[part, None] + 1e-300)
        if curvatures.shape[1] == 1:
            hessian += _product(a := block[:, features], a)
            continue
        for top in range(0, len(shares), height := _BLOCK_VALUES // len(places)):
            a = block[top : top + height][:, features]
            spread = a * shares[top : top + height, classes]
            spread = spread.tocsr() if sparse.issparse(spread) else spread
            hessian -= _product(spread, spread)
            for own in map(slice, bounds[:-1], bounds[1:]):
                hessian[own, own] += _product(spread[:, own], a[:, own])
    return hessian


def _product(a: Matrix, b: Matrix) -> Array:
    product = a.T @ b
    return product if isinstance(product, np.ndarray) else product.toarray()
