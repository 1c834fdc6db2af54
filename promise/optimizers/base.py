"""An optimizer is a pair of functions, `start` and `step`, over a state of plain data."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from promise.oracle.base import Oracle
from promise.oracle.shard import GradientSums
from promise.preconditioners.inverses import Inverse
from promise.rows.blocks import Array
from promise.rows.sampling import Batches, Selection

_PASS_SCALARS = 2**16
# A step is halved until the batch gains this share of what its slope promises.
_SUFFICIENT_GAIN, _MOST_HALVINGS = 0.1, 40


@dataclass(frozen=True)
class StepContext:
    """What one step works with. The step is `learning_rate` times P^-1 g.

    With `unbiased_filling`, SAGA takes plain SGD steps while its table fills. With `backtracks`,
    a step along the batch's own gradient is shortened until that batch gains by it.
    """

    oracle: Oracle
    batches: Batches
    batch: Selection
    inverse: Inverse
    learning_rate: float
    starts_epoch: bool
    preconditioned: bool
    unbiased_filling: bool
    backtracks: bool
    number: int
    seed: int

    @cached_property
    def rows(self) -> Array:
        return self.oracle.row_numbers(self.batch)

    def descend(self, w: Array, gradient: Array, sums: GradientSums) -> Array:
        move = self.inverse.solve(gradient)
        if not self.backtracks:
            return w - self.learning_rate * move
        loss, promised = sums.loss / self.batch.rows, float(gradient @ move)
        for moved, most in self.shortenings(w, loss, move, promised):
            rows = self.oracle.evaluate(self.batch, moved)
            if (rows.weights @ rows.losses).sum() / self.batch.rows <= most:
                return moved
        return w

    def shortenings(
        self, w: Array, loss: float, move: Array, promised: float
    ) -> Iterator[tuple[Array, float]]:
        """Ever shorter steps from `w`, each with the batch's highest mean loss that will do.

        `promised` is what the whole of `move` would gain, to first order.
        """
        objective, move = self.oracle.objective, self.learning_rate * move
        promised *= self.learning_rate
        before = loss + objective.penalty(w)
        rounding = max(4 * float(np.finfo(objective.features.dtype).eps), 1e-13) * abs(before)
        for _ in range(_MOST_HALVINGS):
            most = before + rounding - _SUFFICIENT_GAIN * promised
            yield w - move, most - objective.penalty(w - move)
            move, promised = move / 2, promised / 2


class StepResult(NamedTuple):
    state: Any
    sums: GradientSums
    visits: int


class OptimizerState(Protocol):
    """A `stored` dataclass, with whatever else its optimizer keeps."""

    @property
    def w(self) -> Array: ...

    @property
    def mean(self) -> Array:
        """An estimate of the mean gradient of the loss."""


class Optimizer(Protocol):
    """Every state has `w` and `mean`, the method's latest estimate of the loss gradient.

    `step` changes nothing before its last question to the oracle, so an interrupted step leaves
    the old state whole.
    """

    def start(self, oracle: Oracle, w: Array) -> Any: ...

    def step(self, state: Any, context: StepContext) -> StepResult: ...


def empty_table(oracle: Oracle) -> Array:
    """A scalar for each row and column."""
    objective = oracle.objective
    return np.zeros((objective.rows, objective.layout.columns), objective.features.dtype)


def full_gradient(
    oracle: Oracle, w: Array, batch_size: int, table: Array | None = None
) -> tuple[Array, float]:
    """One pass: the mean loss's gradient and the mean loss. The rows' scalars go into `table`."""
    rows = oracle.objective.rows
    batches = Batches(rows, max(batch_size, _PASS_SCALARS // oracle.objective.layout.columns))
    gradient, loss = np.zeros(len(w)), 0.0
    for index in range(len(batches)):
        batch = batches.select(None, index)
        sums = oracle.gradient(batch, w)
        if table is not None:
            table[oracle.row_numbers(batch)] = sums.scalars
        gradient += sums.change
        loss += sums.loss
    return gradient / rows, loss / rows


def take_snapshot(context: StepContext, w: Array) -> tuple[Array, Array]:
    """Every row's scalars at `w`, and their mean gradient."""
    table = empty_table(context.oracle)
    return table, full_gradient(context.oracle, w, context.batches.batch_size, table)[0]


def reduced_gradient(
    context: StepContext, w: Array, table: Array, mean: Array
) -> tuple[Array, GradientSums]:
    """An unbiased estimate of F's gradient at w, from old scalars and their mean gradient."""
    oracle, batch = context.oracle, context.batch
    sums = oracle.gradient(batch, w, table[context.rows])
    return mean + sums.change / batch.rows + oracle.objective.penalty_gradient(w), sums
