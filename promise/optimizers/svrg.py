"""SketchySVRG, with a snapshot each epoch. Its scalars are kept, to spare a second visit."""

from dataclasses import dataclass

import numpy as np

from promise.data.rows import Array
from promise.optimizers.base import Step, Stepped, full_gradient, reduced_gradient
from promise.oracle.base import Oracle


@dataclass(frozen=True)
class SvrgState:
    """`table` and `mean` are the scalars and the loss gradient at the snapshot."""

    w: Array
    mean: Array
    table: Array


def start(oracle: Oracle, w: Array) -> SvrgState:
    return SvrgState(w, np.zeros(len(w)), np.empty(0))


def step(state: SvrgState, step: Step) -> Stepped:
    table, mean, visits = state.table, state.mean, step.batch.rows
    if step.starts_epoch or not len(table):
        table, mean, _ = full_gradient(step.oracle, state.w, step.batches.batch_size)
        visits += len(table)
    gradient, sums = reduced_gradient(step, state.w, table, mean)
    w = state.w - step.learning_rate * step.inverse.solve(gradient)
    return Stepped(SvrgState(w, mean, table), sums, visits)
