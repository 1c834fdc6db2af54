"""One tree cuts the table into regions, and each gets Fourier features of its own.

Only on request: beside boosted trees they have not paid on any table that we measured.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from promise.features.learned import Learned
from promise.fitting.tasks import Tick
from promise.learning.candidates import candidates_near
from promise.learning.evolution import Evolution, Population, evolve
from promise.learning.feature_count import MOST_WEIGHTS
from promise.learning.frequency_search import draw_features, residuals
from promise.learning.sample import Sample
from promise.learning.stage_runner import Search
from promise.learning.trials import Base, Size, Trial, run_trial
from promise.plain_data import stored
from promise.randomness import Purpose, generator
from promise.rows.blocks import Array
from promise.rows.splits import Fold
from promise.trees.boosting import partition
from promise.trees.forest import Forest

# Smaller regions overfit.
_ROWS_A_REGION = 4096
# Short, since each region goes on from the table's population.
_EVOLUTION = Evolution(population=320, rounds=5, rows_a_round=8000)
_REGIONS_A_TASK, _FEATURES_A_REGION = 8, 512


@stored("Broods", populations="parents")
@dataclass(frozen=True)
class RegionPopulations:
    populations: tuple[Population, ...]


def try_regions(
    search: Search, base: Base, populations: list[Population], first: Trial, regions: int
) -> Trial:
    """For the penalty and the base model's weight. Its rows may feed fewer `regions` than asked."""
    sizes = search.sizes
    count = min(first.size.features, _FEATURES_A_REGION)
    most = min(sizes.trial_rows // _ROWS_A_REGION, 4 * MOST_WEIGHTS // (count * sizes.outputs))
    size = Size(count, min(regions, max(2, most)))
    features = [regional_features(search, populations, size, split) for split in sizes.splits]
    return run_trial(search, base, features, candidates_near(first.mean_losses, sizes.outputs), 0.7)


def regional_features(
    search: Search, populations: list[Population], size: Size, split: Fold
) -> Learned:
    stages, count = search.stages, size.regions
    stage, key = f"searching frequencies in {count} regions", f"regions-{count}-{split.fold}"
    constant, seed = search.constant.margins, search.seed
    common: dict[str, Any] = {"constant": constant, "split": split, "seed": seed}
    (tree,) = stages.run(stage, {key: partial(_cut, regions=count, **common)}, progress_share=0.01)
    task = partial(_search, start=populations[split.fold], tree=tree, **common)
    tasks = {
        f"{key}-{first}": partial(task, regions=range(count)[first : first + _REGIONS_A_TASK])
        for first in range(0, count, _REGIONS_A_TASK)
    }
    found = [p for part in stages.run(stage, tasks, progress_share=0.15) for p in part.populations]
    return draw_features(found, size.features, seed, tree)


def _cut(
    sample: Sample, tick: Tick, constant: Array, regions: int, split: Fold, seed: int
) -> Forest:
    """With its thresholds on the transformed columns."""
    rows, transform = sample.rows_outside(split), sample.transform
    targets, rng = (
        residuals(sample, constant, seed)[rows],
        generator(seed, Purpose.REGIONS),
    )
    tree = partition(sample.bins, rows, targets, sample.labels.weights[rows], regions, rng)
    thresholds = [
        np.interp(cut, transform.knots[column], transform.values[column]) if cut < np.inf else cut
        for column, cut in zip(tree.columns, tree.thresholds, strict=True)
    ]
    return replace(tree, thresholds=np.array(thresholds))


def _search(
    sample: Sample,
    tick: Tick,
    constant: Array,
    start: Population,
    tree: Forest,
    regions: range,
    split: Fold,
    seed: int,
) -> RegionPopulations:
    x, rows = sample.transformed, sample.rows_outside(split)
    targets = residuals(sample, constant, seed)
    parts = np.array_split(x, 1 + x.size // 2**21)
    located, found = np.concatenate([tree.sums(part)[:, 0] for part in parts])[rows], []
    for place, region in enumerate(regions):
        tick(place / len(regions))
        own, rng = rows[located == region], generator(seed, Purpose.REGIONS, 1 + region)
        first = start.resample(_EVOLUTION.population, rng)
        evolved = partial(evolve, x, targets, own, first, start.relevance, _EVOLUTION, rng)
        found.append(evolved(lambda _: None) if len(own) > 1 else start)
    return RegionPopulations(tuple(found))
