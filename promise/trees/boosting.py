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
from promise.trees.grower import Grown, grow
from promise.trees.histogram import empty_histograms, split_terms
from promise.trees.splitting import SplitRules
from promise.trees.walk import MOST_LEAVES, SplitLists, add_reached, find_leaves, list_splits

# Where the hessians can vanish, no leaf moves a margin further than this in one round.
_LARGEST_LEAF_VALUE = 1.0
# Boosting stops once `_PATIENCE` / learning rate rounds have lowered the loss by less than this.
_PATIENCE, _STALL = 3, 0.9998
# Gains are in units of chi-squared, and chance gives the best of many cuts no more than this.
_CHANCE_GAIN = 30.0


@dataclass(frozen=True)
class Boosting:
    """Each tree sees a `row_share` of the rows, and each node a `column_share` of the columns.

    A leaf has the hessian of at least `least_rows` average rows, and an L2 penalty worth `l2_rows`.
    `monotone` is empty, or has each column's sign: 1 where one output may only rise, -1 where it
    may only fall, and otherwise 0.

    With a `cut_prior`, cuts that paid in earlier trees win where the gains are no more than noise.
    An interaction shows only below its first cuts, which gain nothing once their own effects are
    fitted.
    """

    leaves: int
    learning_rate: float
    rounds: int
    row_share: float = 1.0
    column_share: float = 0.5
    least_rows: int = 5
    l2_rows: float = 5.0
    cut_prior: float = 0.0
    ignored_columns: tuple[int, ...] = ()
    monotone: tuple[int, ...] = ()
    seconds: float = np.inf


class WeightedLabels(NamedTuple):
    """`loss` is a `Loss`. `targets` and `weights` are (rows, 1)."""

    loss: Any
    targets: Array
    weights: Array
    is_weighted: bool = True

    def gradients(self, rows: Array, margins: Array) -> tuple[Array, Array]:
        """The weighted gradients and hessians of these rows, given all rows' `margins`."""
        own = margins.take(rows, axis=0), self.targets.take(rows, axis=0)
        found = self.loss.gradients_and_hessians(*own)
        if not self.is_weighted:
            return found
        weights = self.weights.take(rows, axis=0)
        return weights * found[0], weights * found[1]


class NewTree(NamedTuple):
    """`reached` has the row of the tree's values for each row of a span, and then padding.

    `fall` is by how much it lowers its own rows' summed loss, to second order.
    """

    tree: Forest
    reached: Array
    fall: float


class Booster:
    """Grows trees that correct the `margins` of binned rows.

    `cut_gains` has, for each slot, what cuts after it have gained beyond chance.
    """

    def __init__(self, bins: Bins, labels: WeightedLabels, margins: Array, settings: Boosting):
        self._bins, self._labels, self._margins, self._settings = bins, labels, margins, settings
        self._histograms = empty_histograms(
            bins, min(settings.leaves, MOST_LEAVES), margins.shape[1]
        )
        self._signs = np.array(settings.monotone, np.int64)
        self.column_gains, self.cut_gains = np.zeros(len(bins.usual)), np.zeros(len(bins.edges))

    def next_tree(self, rows: Array, span: range, rng: np.random.Generator) -> NewTree:
        """From `rows`, which lie within the `span`."""
        bins, settings = self._bins, self._settings
        gradients, hessians = self._labels.gradients(rows, self._margins)
        terms = split_terms(bins, rows, gradients, hessians, rng)
        chances = rng.random((2 * settings.leaves, len(bins.usual)), np.float32)
        allowed = chances < settings.column_share
        allowed[:, list(settings.ignored_columns)] = False
        least, l2 = settings.least_rows * terms.row_hessian, settings.l2_rows * terms.row_hessian
        bonuses = np.empty(0, np.float32)
        if settings.cut_prior and (total := self.cut_gains.sum()):
            odds = self.cut_gains * (len(self.cut_gains) / total)
            bonuses = (settings.cut_prior / terms.gain_unit * np.log1p(odds)).astype(np.float32)
        rules = SplitRules(least * (1 - 1e-6), l2, self._signs, bonuses)
        grown = grow(bins, rows, terms.words, allowed, rules, self._histograms)
        gains = np.bincount(grown.columns, grown.gains, len(bins.usual))
        self.column_gains += terms.gain_unit * gains
        clear = np.maximum(terms.gain_unit * grown.gains - _CHANCE_GAIN, 0)
        np.add.at(self.cut_gains, bins.firsts[grown.columns] + grown.cuts, clear)
        tree, splits = _tree_of(grown, bins, gradients.shape[1])
        (reached,), values = find_leaves(bins.codes, splits, span.start, span.stop), tree.values
        sums, masses = _leaf_sums(reached, span.start, rows, gradients, hessians, len(values))
        penalised = masses + settings.l2_rows * masses.sum() / max(hessians.size, 1) + 1e-300
        limit = np.inf if self._labels.loss.has_constant_curvature else _LARGEST_LEAF_VALUE
        values[:] = np.clip(-settings.learning_rate * sums / penalised, -limit, limit)
        if settings.monotone:
            tree.make_monotone(self._signs, penalised[:, 0])
        return NewTree(tree, reached, -float((values * (sums + masses * values / 2)).sum()))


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
    loss, training = labels.loss, training.astype(np.uint32)
    targets, weights = labels.targets[validation], labels.weights[validation, 0]
    trees, booster = [Forest.empty(margins.shape[1])], Booster(bins, labels, margins, settings)
    patience, shares = round(_PATIENCE / settings.learning_rate), weights / (weights.sum() or 1.0)

    def validation_loss() -> float:
        return float(shares @ loss.value(margins.take(validation, axis=0), targets)[:, 0])

    losses, deadline = [validation_loss()], time.monotonic() + settings.seconds
    for number in range(settings.rounds):
        tick(number / settings.rounds)
        rows = _bag(training, rng.random(len(training), np.float32), settings.row_share)
        tree, reached, _ = booster.next_tree(rows, range(len(margins)), rng)
        add_reached(reached, tree.values, margins)
        trees.append(tree)
        losses.append(validation_loss())
        earlier, recent = losses[:-patience], losses[-patience:]
        stalled = len(validation) and earlier and min(recent) > min(earlier) * _STALL
        if stalled or time.monotonic() > deadline:
            break
    return Forest.joined(trees), np.array(losses), booster.column_gains


def partition(
    bins: Bins, rows: Array, targets: Array, weights: Array, leaves: int, rng: np.random.Generator
) -> Forest:
    """A regression tree whose leaves hold their own numbers, none with under half its share."""
    terms = split_terms(bins, rows, targets.astype(np.float64), weights, rng)
    least = terms.row_hessian * max(1, len(rows) // (2 * leaves))
    rules = SplitRules(least, terms.row_hessian, np.empty(0, np.int64), np.empty(0, np.float32))
    allowed = np.ones((2 * leaves, len(bins.usual)), bool)
    histograms = empty_histograms(bins, leaves, targets.shape[1])
    columns, cuts, children, _ = grow(bins, rows, terms.words, allowed, rules, histograms)
    is_leaf = children == np.arange(len(children))
    thresholds = np.where(is_leaf, np.inf, bins.edges[bins.firsts[columns] + cuts])
    numbers = np.arange(is_leaf.sum(), dtype=np.float32)[:, None]
    places = (is_leaf * (is_leaf.cumsum() - 1)).astype(np.int32)
    return Forest(np.zeros(1, np.int32), columns, thresholds, children, places, numbers)


def _tree_of(grown: Grown, bins: Bins, outputs: int) -> tuple[Forest, SplitLists]:
    """With values of 0, in the order of its list of splits."""
    columns, cuts, children, _ = grown
    root, nodes = np.zeros(1, np.int32), np.arange(len(children), dtype=np.int32)
    splits = list_splits(root, columns, cuts, children, nodes)
    leaves = np.zeros_like(nodes)
    leaves[splits.leaves] = nodes[: len(splits.leaves)]
    thresholds = np.where(children == nodes, np.inf, bins.edges[bins.firsts[columns] + cuts])
    values = np.zeros((len(splits.leaves), outputs), np.float32)
    return Forest(root, columns, thresholds, children, leaves, values), splits


@compiled
def _bag(training: Array, chances: Array, share: float) -> Array:
    rows, drawn = np.empty(len(training), np.uint32), np.uint64(0)
    for place, row in enumerate(training):
        rows[drawn] = row
        drawn += np.uint64(chances[place] < share)
    return rows[:drawn]


@compiled
def _leaf_sums(
    reached: Array, first: int, rows: Array, gradients: Array, hessians: Array, leaves: int
) -> tuple[Array, Array]:
    outputs = gradients.shape[1]
    gradient_sums, hessian_sums = np.zeros((leaves, outputs)), np.zeros((leaves, outputs))
    for place, row in enumerate(rows):
        leaf = reached[np.uint64(row - first)]
        if outputs == 1:  # A loop of one turn would cost more than its work.
            gradient_sums[leaf, 0] += gradients[place, 0]
            hessian_sums[leaf, 0] += hessians[place, 0]
            continue
        for output in range(outputs):
            gradient_sums[leaf, output] += gradients[place, output]
            hessian_sums[leaf, output] += hessians[place, output]
    return gradient_sums, hessian_sums
