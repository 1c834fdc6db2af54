"""An evolutionary search for the frequencies of the Fourier features."""

from functools import partial

import numpy as np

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
_TIME_SHARE = 0.15
# Trees miss much that is smooth, so this much relevance is spread over all columns.
_EVEN_RELEVANCE = 0.25
# More outputs are projected to this many, which is faster and a little noisier.
_MOST_TARGETS = 32
# In deviations. A label further out would have frequencies chosen for it alone.
_LARGEST_RESIDUAL = 8.0


def search_frequencies(
    search: Search, split_gains: Array, progress_share: float
) -> list[Population]:
    """One for each trial split. The first frequencies favour the columns that trees split on."""
    chances = split_gains / (split_gains.sum() or 1.0) + _EVEN_RELEVANCE / len(split_gains)
    splits = search.sizes.splits
    task = partial(
        _search,
        constant=search.constant.margins,
        relevance=chances / chances.sum(),
        settings=_EVOLUTION._replace(seconds=search.stages.seconds_each(_TIME_SHARE, len(splits))),
        seed=search.seed,
    )
    tasks = {f"parents-{split.fold}": partial(task, split=split) for split in splits}
    return search.stages.run("searching frequencies", tasks, progress_share=progress_share)


def _search(
    sample: Sample,
    tick: Tick,
    constant: Array,
    relevance: Array,
    settings: Evolution,
    split: Fold,
    seed: int,
) -> Population:
    rng = generator(seed, Purpose.FREQUENCIES, 1 + split.fold)
    first = random_frequencies(relevance, settings.population, rng)
    targets, rows = residuals(sample, constant, seed), sample.rows_outside(split)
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


def residuals(sample: Sample, constant: Array, seed: int) -> Array:
    """What the constant leaves unexplained, in deviations."""
    found = -sample.labels.gradients(np.arange(sample.rows), constant + sample.offsets)[0]
    if found.shape[1] > _MOST_TARGETS:
        rng = generator(seed, Purpose.FREQUENCIES)
        found = found @ rng.standard_normal((found.shape[1], _MOST_TARGETS))
    found /= found.std() or 1.0
    limit = np.inf if sample.loss.classifies else _LARGEST_RESIDUAL
    return found.clip(-limit, limit).astype(np.float32)
