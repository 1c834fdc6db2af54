"""SketchyKatyusha: loopless Katyusha with alpha = 2/3, theta_2 = 1/2 and mu = nu."""

from dataclasses import dataclass

import numpy as np

from promise.optimizers.base import StepContext, StepResult, reduced_gradient, take_snapshot
from promise.oracle.base import Oracle
from promise.plain_data import stored
from promise.randomness import Purpose, generator
from promise.rows.blocks import Array

_ALPHA = 2 / 3
_THETA_2 = 1 / 2
# Without a penalty the paper's theta_1 is zero and its step infinite.
_LEAST_THETA_1 = 0.01


@stored("KatyushaState")
@dataclass(frozen=True)
class KatyushaState:
    """`table` and `mean` are the scalars and the loss gradient at `snapshot`, the paper's y."""

    w: Array
    mean: Array
    table: Array
    z: Array
    snapshot: Array


def start(oracle: Oracle, w: Array) -> KatyushaState:
    return KatyushaState(w, np.zeros(len(w)), np.empty(0), w, w)


def step(state: KatyushaState, context: StepContext) -> StepResult:
    """`context.learning_rate` is the paper's 1/L."""
    objective = context.oracle.objective
    table, mean, snapshot = state.table, state.mean, state.snapshot
    visits = context.batch.rows
    if not len(table):
        table, mean = take_snapshot(context, snapshot)
        visits += objective.rows
    sigma = objective.l2 * context.learning_rate
    theta_1 = float(np.clip(np.sqrt(_ALPHA * objective.rows * sigma), _LEAST_THETA_1, 0.5))
    eta = _THETA_2 / ((1 + _THETA_2) * theta_1)

    x = theta_1 * state.z + _THETA_2 * snapshot + (1 - theta_1 - _THETA_2) * state.w
    gradient, sums = reduced_gradient(context, x, table, mean)
    direction = context.learning_rate * context.inverse.solve(gradient)
    z = (eta * sigma * x + state.z - eta * direction) / (1 + eta * sigma)
    w = x + theta_1 * (z - state.z)

    draw = generator(context.seed, Purpose.SNAPSHOT, context.number).random()
    if draw * len(context.batches) <= 1:
        snapshot = state.w
        table, mean = take_snapshot(context, snapshot)
        visits += objective.rows
        # Preconditioning lifts the curvature far above mu, so the momentum can overshoot.
        at_snapshot = mean + objective.penalty_gradient(snapshot)
        if context.preconditioned and at_snapshot @ (z - snapshot) > 0:
            z = w
    return StepResult(KatyushaState(w, mean, table, z, snapshot), sums, visits)
