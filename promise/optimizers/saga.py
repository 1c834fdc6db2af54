"""SketchySAGA, with a table of one scalar for each row and column."""

from dataclasses import dataclass

import numpy as np

from promise.optimizers.base import StepContext, StepResult, empty_table, reduced_gradient
from promise.oracle.base import Oracle
from promise.plain_data import stored
from promise.rows.blocks import Array


@stored("SagaState")
@dataclass(frozen=True)
class SagaState:
    """`mean` is sum table_i a_i / n. The table changes in place."""

    w: Array
    mean: Array
    table: Array
    steps: int


def start(oracle: Oracle, w: Array) -> SagaState:
    return SagaState(w, np.zeros(len(w)), empty_table(oracle), 0)


def step(state: SagaState, context: StepContext) -> StepResult:
    # While the table fills, a batch is always new to it, so its mean would only add a bias.
    filling = context.unbiased_filling and state.steps < len(context.batches)
    mean = np.zeros(len(state.w)) if filling else state.mean
    gradient, sums = reduced_gradient(context, state.w, state.table, mean)
    w = context.descend(state.w, gradient, sums)
    state.table[context.rows] = sums.scalars
    mean = state.mean + sums.change / len(state.table)
    return StepResult(SagaState(w, mean, state.table, state.steps + 1), sums, context.batch.rows)
