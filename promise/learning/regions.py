"""One tree cuts the table into regions, and each gets Fourier features of its own."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from promise.contract.jobs import FeatureSpec
from promise.features.learned import Learned
from promise.fitting.tasks import Tick
from promise.learning.candidates import beats, candidates_near
from promise.learning.evolution import Evolution, Population, evolve
from promise.learning.feature_count import MOST_WEIGHTS, trial_count
from promise.learning.frequency_search import draw_features, residuals
from promise.learning.sample import Sample, Sizes
from promise.learning.stage_runner import Search
from promise.learning.trials import Base, Size, Trial, run_trial
from promise.plain_data import stored
from promise.randomness import Purpose, generator
from promise.rows.blocks import Array
from promise.rows.splits import Fold
from promise.trees.boosting import partition
from promise.trees.forest import Forest

# Smaller regions overfit, fewer gain too little, and more cost a preconditioner block each.
_ROWS_A_REGION, _LEAST_REGIONS, _MOST_REGIONS = 4096, 8, 128
# A user who asks for more features than this gets no regions unasked: each would have as many.
_MOST_FEATURES = 1024
# Short, since each region goes on from the table's population.
_EVOLUTION = Evolution(population=320, rounds=5, rows_a_round=8000)
_REGIONS_A_TASK, _FEATURES_A_REGION = 8, 512
# On smaller tables they never paid.
LEAST_ROWS_FOR_REGIONS = 100_000


@stored("Broods", populations="parents")
@dataclass(frozen=True)
class RegionPopulations:
    populations: tuple[Population, ...]


def try_regions(
    search: Search, base: Base, populations: list[Population], first: Trial, asked: FeatureSpec
) -> Trial:
    """The better of the `first` trial and one with regions."""
    sizes, losses = search.sizes, first.mean_losses
    fitting = _region_count(sizes, sizes.splits[0].rows)
    size = Size(_features_a_region(sizes), min(asked.regions or fitting, max(2, fitting)))
    helps = sizes.rows >= LEAST_ROWS_FOR_REGIONS and first.adds_to_base
    affordable = (asked.count or 0) <= _MOST_FEATURES and not search.stages.is_late()
    if size.regions == 1 or not (asked.regions or (helps and affordable)):
        return first
    features = [_features(search, populations, size, split) for split in sizes.splits]
    trial = run_trial(search, base, features, candidates_near(losses, sizes.outputs), 0.7)
    return trial if asked.regions or beats(trial.best_losses, first.best_losses) else first


def regional_features(
    search: Search, populations: list[Population], best: Size, asked: FeatureSpec
) -> Learned:
    """Rows that no trial had can feed more regions."""
    regions = asked.regions or _region_count(search.sizes, search.sizes.rows)
    size = Size(asked.count or best.features, regions)
    return _features(search, populations, size, search.sizes.splits[0])


def _features_a_region(sizes: Sizes) -> int:
    return min(trial_count(sizes), _FEATURES_A_REGION)


def _region_count(sizes: Sizes, rows: int) -> int:
    affordable = 4 * MOST_WEIGHTS // (_features_a_region(sizes) * sizes.outputs)
    most = min(_MOST_REGIONS, rows // _ROWS_A_REGION, affordable)
    return 2 ** (most.bit_length() - 1) if most >= _LEAST_REGIONS else 1


def _features(search: Search, populations: list[Population], size: Size, split: Fold) -> Learned:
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
        residuals(sample, constant + sample.offsets, seed)[rows],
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
    targets = residuals(sample, constant + sample.offsets, seed)
    parts = np.array_split(x, 1 + x.size // 2**21)
    located, found = np.concatenate([tree.sums(part)[:, 0] for part in parts])[rows], []
    for place, region in enumerate(regions):
        tick(place / len(regions))
        own, rng = rows[located == region], generator(seed, Purpose.REGIONS, 1 + region)
        first = start.resample(_EVOLUTION.population, rng)
        evolved = partial(evolve, x, targets, own, first, start.relevance, _EVOLUTION, rng)
        found.append(evolved(lambda _: None) if len(own) > 1 else start)
    return RegionPopulations(tuple(found))
