"""SketchySGD."""

from dataclasses import dataclass

import numpy as np

from promise.optimizers.base import StepContext, StepResult
from promise.oracle.base import Oracle
from promise.plain_data import stored
from promise.rows.blocks import Array


@stored("SgdState")
@dataclass(frozen=True)
class SgdState:
    """`mean` sums this epoch's gradients; it only hints at convergence."""

    w: Array
    mean: Array


def start(oracle: Oracle, w: Array) -> SgdState:
    return SgdState(w, np.zeros(len(w)))


def step(state: SgdState, context: StepContext) -> StepResult:
    objective = context.oracle.objective
    sums = context.oracle.gradient(context.batch, state.w)
    gradient = sums.change / context.batch.rows + objective.penalty_gradient(state.w)
    w = context.descend(state.w, gradient, sums)
    mean = sums.change / objective.rows + (0 if context.starts_epoch else state.mean)
    return StepResult(SgdState(w, mean), sums, context.batch.rows)
