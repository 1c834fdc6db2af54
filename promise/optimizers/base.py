"""An optimizer is a pair of functions, `start` and `step`, over a state of plain data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from promise.data.rows import Array
from promise.data.sampling import Batches, Selection
from promise.oracle.base import Oracle
from promise.oracle.shard import GradientSums
from promise.preconditioners.inverses import Inverse


@dataclass(frozen=True)
class Step:
    """What one step works with. The step is `learning_rate` times P^-1 g."""

    oracle: Oracle
    batches: Batches
    batch: Selection
    inverse: Inverse
    learning_rate: float
    starts_epoch: bool
    preconditioned: bool
    tuned: bool
    number: int
    seed: int

    @cached_property
    def rows(self) -> Array:
        return self.oracle.row_numbers(self.batch)


class Stepped(NamedTuple):
    state: Any
    sums: GradientSums
    visits: int


class Optimizer(Protocol):
    """Every state has `w` and `mean`, the method's latest estimate of the loss gradient.

    `step` changes nothing before its last question to the oracle, so an interrupted step leaves
    the old state whole.
    """

    def start(self, oracle: Oracle, w: Array) -> Any: ...

    def step(self, state: Any, step: Step) -> Stepped: ...


class FullGradient(NamedTuple):
    scalars: Array
    gradient: Array
    loss: float


def full_gradient(oracle: Oracle, w: Array, batch_size: int) -> FullGradient:
    """One pass: every row's scalar, and the mean loss and its gradient without the penalty."""
    problem = oracle.problem
    batches = Batches(problem.rows, max(batch_size, 2**16))
    scalars: Array = np.empty(problem.rows, problem.dtype)
    gradient, loss = np.zeros(len(w)), 0.0
    for index in range(len(batches)):
        batch = batches.select(None, index)
        sums = oracle.gradient(batch, w)
        scalars[oracle.row_numbers(batch)] = sums.scalars
        gradient += sums.change
        loss += sums.loss
    return FullGradient(scalars, gradient / problem.rows, loss / problem.rows)


def reduced_gradient(step: Step, w: Array, table: Array, mean: Array) -> tuple[Array, GradientSums]:
    """An unbiased estimate of F's gradient at w, from old scalars and their mean gradient."""
    sums = step.oracle.gradient(step.batch, w, table[step.rows])
    return mean + sums.change / step.batch.rows + step.oracle.problem.penalty_gradient(w), sums
