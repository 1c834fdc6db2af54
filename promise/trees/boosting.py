"""Gradient boosting with early stopping. Each round grows one tree for all outputs."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from promise.compiler import compiled
from promise.rows.blocks import Array
from promise.trees.binning import Bins
from promise.trees.forest import Forest
from promise.trees.grower import grow
from promise.trees.histogram import empty_histograms, split_terms

# Where the hessians can vanish, no leaf moves a margin further than this in one round.
_LARGEST_LEAF_VALUE = 1.0
# Boosting stops once `_PATIENCE` / learning rate rounds have lowered the loss by less than this.
_PATIENCE, _STALL = 3, 0.9998


@dataclass(frozen=True)
class Boosting:
    """Each tree sees a `row_share` of the rows, and each node a `column_share` of the columns.

    A leaf has at least `least_rows`, and an L2 penalty worth `l2_rows` average rows.
    """

    leaves: int
    learning_rate: float
    rounds: int
    row_share: float = 1.0
    column_share: float = 0.5
    least_rows: int = 5
    l2_rows: float = 5.0
    ignored_columns: tuple[int, ...] = ()
    seconds: float = np.inf


class WeightedLabels(NamedTuple):
    """`loss` is a `Loss`. `targets` and `weights` are (rows, 1)."""

    loss: Any
    targets: Array
    weights: Array
    is_weighted: bool = True

    def gradients(self, rows: Array, margins: Array) -> tuple[Array, Array]:
        """The weighted gradients and hessians of these rows, at their `margins`."""
        found = self.loss.gradients_and_hessians(margins, self.targets.take(rows, axis=0))
        if not self.is_weighted:
            return found
        weights = self.weights.take(rows, axis=0)
        return weights * found[0], weights * found[1]


def boost(
    bins: Bins,
    labels: WeightedLabels,
    margins: Array,
    training: Array,
    validation: Array,
    settings: Boosting,
    rng: np.random.Generator,
    tick: Callable[[float], None],
) -> tuple[Forest, Array, Array]:
    """Goes on from `margins`, which it updates.

    Returns the trees, the validation loss before the first and after each, and each column's gain.
    """
    loss, columns = labels.loss, len(bins.usual)
    targets, weights = labels.targets[validation], labels.weights[validation, 0]
    trees, gains = [Forest.empty(loss.outputs)], np.zeros(columns)
    histograms = empty_histograms(bins, settings.leaves, loss.outputs)
    limit = np.inf if loss.has_constant_curvature else _LARGEST_LEAF_VALUE
    patience = round(_PATIENCE / settings.learning_rate)

    def validation_loss() -> float:
        losses = loss.value(margins.take(validation, axis=0), targets)[:, 0]
        return float(weights @ losses / (weights.sum() or 1.0))

    losses, deadline = [validation_loss()], time.monotonic() + settings.seconds
    for number in range(settings.rounds):
        tick(number / settings.rounds)
        chances = rng.random(len(training), np.float32)
        rows, others = _bag(training, chances, settings.row_share, validation)
        gradients, hessians = labels.gradients(rows, margins.take(rows, axis=0))
        l2 = settings.l2_rows * float(hessians.mean() if len(rows) else 0) + 1e-300
        allowed = rng.random((2 * settings.leaves, columns)) < settings.column_share
        allowed[:, list(settings.ignored_columns)] = False
        *nodes, reached = grow(
            bins, rows, split_terms(gradients, hessians, rng), others, allowed,
            settings.least_rows, settings.l2_rows, histograms, gains,
        )  # fmt: skip
        values = _newton_step(
            reached, rows, others, gradients, hessians, (len(nodes[0]) + 1) // 2,
            l2, settings.learning_rate, limit, margins,
        )  # fmt: skip
        trees.append(Forest(np.zeros(1, np.int32), *nodes, values))  # type: ignore[call-arg]
        losses.append(validation_loss())
        earlier, recent = losses[:-patience], losses[-patience:]
        if (earlier and min(recent) > min(earlier) * _STALL) or time.monotonic() > deadline:
            break
    return Forest.joined(trees), np.array(losses), gains


@compiled
def _bag(training: Array, chances: Array, share: float, validation: Array) -> tuple[Array, Array]:
    """The rows that a tree is grown on, and the others."""
    rows, others = (
        np.empty(len(training), np.uint32),
        np.empty(len(training) + len(validation), np.uint32),
    )
    drawn = 0
    for place, row in enumerate(training):
        rows[drawn] = others[place - drawn] = row
        drawn += chances[place] < share
    left = len(training) - drawn
    others[left : left + len(validation)] = validation
    return rows[:drawn], others[: left + len(validation)]


@compiled
def _newton_step(
    reached: Array,
    rows: Array,
    others: Array,
    gradients: Array,
    hessians: Array,
    leaves: int,
    l2: float,
    rate: float,
    limit: float,
    margins: Array,
) -> Array:
    """Each leaf's shortened Newton step, which is added to the margins of the rows in it."""
    outputs = gradients.shape[1]
    gradient_sums, hessian_sums = np.zeros((leaves, outputs)), np.full((leaves, outputs), l2)
    for place in range(len(rows)):
        for output in range(outputs):
            gradient_sums[reached[place], output] += gradients[place, output]
            hessian_sums[reached[place], output] += hessians[place, output]
    values = np.clip(-rate * gradient_sums / hessian_sums, -limit, limit).astype(np.float32)
    for place in range(len(reached)):
        row = rows[place] if place < len(rows) else others[place - len(rows)]
        for output in range(outputs):
            margins[row, output] += values[reached[place], output]
    return values
