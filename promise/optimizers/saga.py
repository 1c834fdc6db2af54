"""SketchySAGA, with one scalar a row for a table."""

from dataclasses import dataclass

import numpy as np

from promise.data.rows import Array
from promise.optimizers.base import Step, Stepped, reduced_gradient
from promise.oracle.base import Oracle


@dataclass(frozen=True)
class SagaState:
    """`mean` is sum table_i a_i / n. The table changes in place."""

    w: Array
    mean: Array
    table: Array
    steps: int


def start(oracle: Oracle, w: Array) -> SagaState:
    return SagaState(w, np.zeros(len(w)), np.zeros(oracle.problem.rows, oracle.problem.dtype), 0)


def step(state: SagaState, step: Step) -> Stepped:
    # While the table fills, a batch is always new to it, so its mean would only add a bias.
    filling = step.tuned and state.steps < len(step.batches)
    mean = np.zeros(len(state.w)) if filling else state.mean
    gradient, sums = reduced_gradient(step, state.w, state.table, mean)
    w = state.w - step.learning_rate * step.inverse.solve(gradient)
    state.table[step.rows] = sums.scalars
    mean = state.mean + sums.change / len(state.table)
    return Stepped(SagaState(w, mean, state.table, state.steps + 1), sums, step.batch.rows)
