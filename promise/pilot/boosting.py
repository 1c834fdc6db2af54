"""Gradient boosting with one tree a round for all outputs, on all of a sample but one fold."""

import time
from dataclasses import dataclass, replace

import numpy as np

from promise.features.base_model import BaseModel
from promise.pilot.sample import Sample, Tick
from promise.plain_data import stored
from promise.planning.learning import Boosting
from promise.randomness import Purpose, generator
from promise.rows.blocks import Array
from promise.trees import grower
from promise.trees.forest import Forest

# Splits are found from at most this many random mixtures of the outputs' gradients.
_MOST_MIXTURES = 10
# Where curvature can vanish, no leaf moves a margin further than this in one round.
_LONGEST_STEP = 1.0
_JUDGING_ROWS = 2**15


@stored("Boosted")
@dataclass(frozen=True)
class Boosted:
    """`losses` are the held-out fold's, from before the first tree to after the last."""

    guide: BaseModel
    losses: Array
    importances: Array


def boost(
    sample: Sample, tick: Tick, start: BaseModel, fold: int, settings: Boosting, seed: int
) -> Boosted:
    sample = sample.resized(settings.rows)
    loss, bins, rng = sample.loss, sample.bins, generator(seed, Purpose.BOOSTING, fold)
    margins = np.concatenate([start.margins(block) for block in sample.blocks()]) + sample.offsets
    is_held = np.arange(sample.rows) % settings.folds == fold
    held, kept = np.flatnonzero(is_held)[:_JUDGING_ROWS], np.flatnonzero(~is_held)
    held_targets, held_weights = sample.targets[held], sample.weights[held, 0]
    columns, forests = len(bins.usual), [Forest.empty(loss.outputs)]
    histograms = empty_histograms(sample, settings.leaves, loss.outputs)
    importances = np.zeros(columns)

    def held_loss() -> float:
        losses = loss.value(margins.take(held, axis=0), held_targets)[:, 0]
        return float(held_weights @ losses / (held_weights.sum() or 1.0))

    losses, deadline = [held_loss()], time.monotonic() + settings.seconds
    for number in range(settings.rounds):
        tick(number / settings.rounds)
        rows, others = grower.draw(
            kept, rng.random(len(kept), np.float32), settings.row_share, held
        )
        gradients, curvatures = gradients_at(sample, rows, margins.take(rows, axis=0))
        ridge = settings.ridge_rows * float(curvatures.mean() if len(rows) else 0) + 1e-300
        allowed = rng.random((2 * settings.leaves, columns)) < settings.column_share
        *nodes, reached = grower.grow(
            bins, rows, split_terms(gradients, curvatures, rng), others, allowed,
            settings.least_rows, settings.ridge_rows, histograms, importances,
        )  # fmt: skip
        limit = np.inf if loss.has_constant_curvature else _LONGEST_STEP
        values = grower.take_step(
            reached, rows, others, gradients, curvatures, (len(nodes[0]) + 1) // 2,
            ridge, settings.rate, limit, margins,
        )  # fmt: skip
        forests.append(Forest(np.zeros(1, np.int32), *nodes, values))  # type: ignore[call-arg]
        losses.append(held_loss())
        if settings.has_stalled(losses) or time.monotonic() > deadline:
            break
    return Boosted(replace(start, forest=Forest.joined(forests)), np.array(losses), importances)


def gradients_at(sample: Sample, rows: Array, margins: Array) -> tuple[Array, Array]:
    """The rows' weighted gradients, and each margin's own curvature."""
    gradients, curvatures = sample.loss.gradients_and_hessians(
        margins, sample.targets.take(rows, axis=0)
    )
    if not sample.is_weighted:
        return gradients, curvatures
    weights = sample.weights.take(rows, axis=0)
    return weights * gradients, weights * curvatures


def split_terms(gradients: Array, curvatures: Array, rng: np.random.Generator) -> Array:
    if gradients.shape[1] > _MOST_MIXTURES:
        gradients = gradients @ rng.standard_normal((gradients.shape[1], _MOST_MIXTURES))
    return grower.pack_terms(gradients, curvatures, _width(gradients.shape[1]))


def empty_histograms(sample: Sample, leaves: int, outputs: int) -> Array:
    shape = leaves, len(sample.bins.edges) + 1, _width(min(outputs, _MOST_MIXTURES))
    return np.empty(shape, np.float32)


def _width(gradients: int) -> int:
    return -(-(grower.GRADIENTS + gradients) // grower.LANES) * grower.LANES
