"""SketchySVRG, with a snapshot each epoch. Its scalars are kept, to spare a second visit."""

from dataclasses import dataclass

import numpy as np

from promise.optimizers.base import StepContext, StepResult, reduced_gradient, take_snapshot
from promise.oracle.base import Oracle
from promise.plain_data import stored
from promise.rows.blocks import Array


@stored("SvrgState")
@dataclass(frozen=True)
class SvrgState:
    """`table` and `mean` are the scalars and the loss gradient at the snapshot."""

    w: Array
    mean: Array
    table: Array


def start(oracle: Oracle, w: Array) -> SvrgState:
    return SvrgState(w, np.zeros(len(w)), np.empty(0))


def step(state: SvrgState, context: StepContext) -> StepResult:
    table, mean, visits = state.table, state.mean, context.batch.rows
    if context.starts_epoch or not len(table):
        table, mean = take_snapshot(context, state.w)
        visits += len(table)
    gradient, sums = reduced_gradient(context, state.w, table, mean)
    w = context.descend(state.w, gradient, sums)
    return StepResult(SvrgState(w, mean, table), sums, visits)
