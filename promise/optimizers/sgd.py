"""SketchySGD."""

from dataclasses import dataclass

import numpy as np

from promise.data.rows import Array
from promise.optimizers.base import Step, Stepped
from promise.oracle.base import Oracle


@dataclass(frozen=True)
class SgdState:
    """`mean` sums this epoch's gradients; it only hints at convergence."""

    w: Array
    mean: Array


def start(oracle: Oracle, w: Array) -> SgdState:
    return SgdState(w, np.zeros(len(w)))


def step(state: SgdState, step: Step) -> Stepped:
    problem = step.oracle.problem
    sums = step.oracle.gradient(step.batch, state.w)
    gradient = sums.change / step.batch.rows + problem.penalty_gradient(state.w)
    w = state.w - step.learning_rate * step.inverse.solve(gradient)
    mean = sums.change / problem.rows + (0 if step.starts_epoch else state.mean)
    return Stepped(SgdState(w, mean), sums, step.batch.rows)
