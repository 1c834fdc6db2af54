"""An evolutionary search for the frequencies of the Fourier features."""

from dataclasses import replace
from functools import partial

import numpy as np

from promise.features.base_model import OutOfFoldMargins
from promise.features.learned import Learned
from promise.fitting.tasks import Tick
from promise.learning.evolution import Evolution, Population, evolve, random_frequencies
from promise.learning.sample import Sample
from promise.learning.stage_runner import Search
from promise.randomness import Purpose, generator
from promise.rows.blocks import Array
from promise.rows.splits import Fold
from promise.trees.forest import Forest

# A round's time grows with its rows and with the square of the population.
_EVOLUTION = Evolution(population=640, rounds=12, rows_a_round=16_000)
# The search fits what this weight of the base model leaves, as the features may have to.
_BASE_WEIGHT = 0.5
_TIME_SHARE = 0.15
# Trees miss much that is smooth, so this much relevance is spread over all columns.
_EVEN_RELEVANCE = 0.25
# More outputs are projected to this many, which is faster and a little noisier.
_MOST_TARGETS = 32
# In deviations. A label further out would have frequencies chosen for it alone.
_LARGEST_RESIDUAL = 8.0


def search_frequencies(
    search: Search,
    margins: OutOfFoldMargins,
    split_gains: Array,
    progress_share: float,
    key: str = "parents",
) -> list[Population]:
    """One for each trial split. The first frequencies favour the columns that trees split on."""
    chances = split_gains / (split_gains.sum() or 1.0) + _EVEN_RELEVANCE / len(split_gains)
    splits, half = search.sizes.splits, tuple(_BASE_WEIGHT * w for w in margins.weights)
    task = partial(
        _search,
        margins=replace(margins, weights=half),
        relevance=chances / chances.sum(),
        settings=_EVOLUTION._replace(seconds=search.stages.seconds_each(_TIME_SHARE, len(splits))),
        seed=search.seed,
    )
    tasks = {f"{key}-{split.fold}": partial(task, split=split) for split in splits}
    return search.stages.run("searching frequencies", tasks, progress_share=progress_share)


def _search(
    sample: Sample,
    tick: Tick,
    margins: OutOfFoldMargins,
    relevance: Array,
    settings: Evolution,
    split: Fold,
    seed: int,
) -> Population:
    rng = generator(seed, Purpose.FREQUENCIES, 1 + split.fold)
    first = random_frequencies(relevance, settings.population, rng)
    offset = replace(sample, source=margins.applied_to(sample.source)).label_rows.offset
    targets, rows = residuals(sample, np.asarray(offset), seed), sample.rows_outside(split)
    return evolve(sample.transformed, targets, rows, first, relevance, settings, rng, tick)


def draw_features(
    populations: list[Population], count: int, seed: int, partition: Forest | None = None
) -> Learned:
    """`count` from each population. Several are for the regions of a `partition`."""
    rng = generator(seed, Purpose.FEATURES)
    frequencies = np.hstack([population.resample(count, rng) for population in populations])
    phases = 2 * np.pi * rng.random(len(populations) * count)
    if partition:  # A constant feature lets each region set its own level.
        frequencies[:, ::count], phases[::count] = 0, 0
    return Learned(count, frequencies, phases, partition or Forest.empty(1))


def residuals(sample: Sample, margins: Array, seed: int) -> Array:
    """What the sample's `margins` leave unexplained, in deviations."""
    found = -sample.labels.gradients(np.arange(sample.rows), margins)[0]
    if found.shape[1] > _MOST_TARGETS:
        rng = generator(seed, Purpose.FREQUENCIES)
        found = found @ rng.standard_normal((found.shape[1], _MOST_TARGETS))
    found /= found.std() or 1.0
    limit = np.inf if sample.loss.classifies else _LARGEST_RESIDUAL
    return found.clip(-limit, limit).astype(np.float32)
