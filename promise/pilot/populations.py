"""The pilot's tasks that breed: one population for the table, and one for each of its regions."""

from dataclasses import dataclass

import numpy as np

from promise.features.learned import Learned
from promise.pilot.boosting import empty_histograms, gradients_at, split_terms
from promise.pilot.breeding import Parents, evolve, founders
from promise.pilot.sample import Sample, Tick
from promise.plain_data import stored
from promise.planning.learning import REGIONAL_BREEDING, TABLE_BREEDING
from promise.randomness import Purpose, generator
from promise.rows.blocks import Array
from promise.rows.views import Fold
from promise.trees import grower
from promise.trees.forest import Forest

_MOST_TARGETS = 32
# A label this many deviations out would breed frequencies for itself alone.
_FARTHEST = 8.0


@stored("Broods")
@dataclass(frozen=True)
class Broods:
    parents: tuple[Parents, ...]


def breed(
    sample: Sample, tick: Tick, centre: Array, relevance: Array, split: Fold, seed: int
) -> Parents:
    rng, (size, rounds, rows) = generator(seed, Purpose.BREEDING, 1 + split.fold), TABLE_BREEDING
    first, targets = founders(relevance, size, rng), _targets(sample, centre, seed)
    kept = _all_but(sample, split)
    return evolve(sample.warped, targets, kept, first, relevance, rounds, rows, rng, tick)


def partition(
    sample: Sample, tick: Tick, centre: Array, regions: int, split: Fold, seed: int
) -> Forest:
    """A tree on the warped columns whose leaves are numbered, none with under half its share."""
    rows, rng = _all_but(sample, split), generator(seed, Purpose.REGIONS)
    targets, columns = (
        _targets(sample, centre, seed)[rows].astype(np.float64),
        len(sample.bins.usual),
    )
    split_columns, thresholds, children, leaves, _ = grower.grow(
        sample.bins, rows, split_terms(targets, sample.weights[rows], rng), rows[:0],
        np.ones((2 * regions, columns), bool), max(1, len(rows) // (2 * regions)), 1.0,
        empty_histograms(sample, regions, targets.shape[1]), np.zeros(columns),
    )  # fmt: skip
    for node in np.flatnonzero(thresholds < np.inf):
        curve = sample.warp.knots[split_columns[node]], sample.warp.values[split_columns[node]]
        thresholds[node] = np.interp(thresholds[node], *curve)
    numbers = np.arange(leaves.max() + 1, dtype=np.float32)[:, None]
    return Forest(np.zeros(1, np.int32), split_columns, thresholds, children, leaves, numbers)


def breed_regions(
    sample: Sample,
    tick: Tick,
    centre: Array,
    parents: Parents,
    tree: Forest,
    regions: range,
    split: Fold,
    seed: int,
) -> Broods:
    """Each region's population goes on from the table's, on that region's rows."""
    kept, targets = _all_but(sample, split), _targets(sample, centre, seed)
    parts = np.array_split(sample.warped, 1 + sample.warped.size // 2**21)
    located = np.concatenate([tree.sums(part)[:, 0] for part in parts])[kept]
    (size, rounds, rows), broods = REGIONAL_BREEDING, []
    for place, region in enumerate(regions):
        tick(place / len(regions))
        own, rng = kept[located == region], generator(seed, Purpose.REGIONS, 1 + region)
        if len(own) < 2:
            broods.append(parents)
            continue
        first, relevance = parents.children(size, rng), parents.relevance
        broods.append(
            evolve(sample.warped, targets, own, first, relevance, rounds, rows, rng, lambda _: None)
        )
    return Broods(tuple(broods))


def features_from(broods: list[Parents], tree: Forest | None, count: int, seed: int) -> Learned:
    rng = generator(seed, Purpose.FEATURES)
    frequencies = np.hstack([parents.children(count, rng) for parents in broods])
    phases = 2 * np.pi * rng.random(len(broods) * count)
    if tree is None:
        return Learned(count, frequencies, phases, Forest.empty(1))
    # A constant lets each region set its own level.
    frequencies[:, ::count], phases[::count] = 0, 0
    return Learned(count, frequencies, phases, tree)


def _targets(sample: Sample, centre: Array, seed: int) -> Array:
    """What a constant leaves unexplained."""
    everyone, outputs = np.arange(sample.rows), len(centre)
    residuals = -gradients_at(sample, everyone, centre + sample.offsets)[0]
    if outputs > _MOST_TARGETS:
        mixing = generator(seed, Purpose.BREEDING).standard_normal((outputs, _MOST_TARGETS))
        residuals = residuals @ mixing
    residuals /= residuals.std() or 1.0
    limit = np.inf if sample.loss.classifies else _FARTHEST
    return residuals.clip(-limit, limit).astype(np.float32)


def _all_but(sample: Sample, split: Fold) -> Array:
    return np.delete(np.arange(sample.rows, dtype=np.uint32), split.held)
