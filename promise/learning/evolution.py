"""Each round fits a ridge model, then resamples its frequencies by their squared weights."""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from promise.fitting.tasks import Tick
from promise.plain_data import stored
from promise.rows.blocks import Array

# With a smaller ridge, pairs of features that cancel get the largest weights and take over.
_RIDGE = 2.0
# The share of each round that is drawn afresh: more explores, fewer refines.
_FRESH_SHARE = 0.1
# A random frequency spans this many columns, with these chances, and its length lies between these.
_ORDERS, _ORDER_CHANCES = (1, 2, 3, 5, 2**30), (0.2, 0.2, 0.15, 0.15, 0.3)
_SHORTEST, _LONGEST = 0.35, 22.0
# Mutations: the log-normal noise on every frequency, and the chances of the larger changes.
_JITTER = 0.25
_CROSS, _GAIN, _LOSE = 0.25, 0.2, 0.1
_RELEVANCE_ROWS = 1000


class Evolution(NamedTuple):
    population: int
    rounds: int
    rows_a_round: int
    seconds: float = np.inf


@stored("Parents")
@dataclass(frozen=True)
class Population:
    """`frequencies` is (inputs, members). `fitness` and the columns' `relevance` sum to 1."""

    frequencies: Array
    fitness: Array
    relevance: Array

    @classmethod
    def pooled(cls, groups: list["Population"]) -> "Population":
        return cls(
            np.hstack([group.frequencies for group in groups]),
            np.concatenate([group.fitness for group in groups]) / len(groups),
            np.mean([group.relevance for group in groups], axis=0),
        )

    def resample(self, count: int, rng: np.random.Generator) -> Array:
        """By fitness. All are jittered, and some cross with another or gain or lose columns."""
        own, others = rng.choice(len(self.fitness), (2, count), p=self.fitness)
        drawn = self.frequencies[:, own].astype(np.float64)
        drawn *= rng.lognormal(0, _JITTER, drawn.shape) * rng.lognormal(0, _JITTER, count)
        mutations = rng.choice(4, count, p=(_CROSS, _GAIN, _LOSE, 1 - _CROSS - _GAIN - _LOSE))
        crossing, gaining, losing = (np.flatnonzero(mutations == kind) for kind in range(3))
        signs = rng.choice((-1.0, 1.0), len(crossing))
        drawn[:, crossing] += signs * self.frequencies[:, others[crossing]]
        drawn[:, crossing] *= np.sqrt(0.5)
        gained = rng.choice(len(self.relevance), len(gaining), p=self.relevance)
        drawn[gained, gaining] += np.sqrt(0.5) * rng.standard_normal(len(gaining))
        drawn[:, losing] *= rng.random((len(drawn), len(losing))) < 0.6
        return drawn.astype(np.float32)


def random_frequencies(relevance: Array, count: int, rng: np.random.Generator) -> Array:
    """Over a few columns or over all, the relevant ones first, and more often slow than fast."""
    inputs = len(relevance)
    orders = np.minimum(rng.choice(_ORDERS, count, p=_ORDER_CHANCES), inputs)
    # Sorting noisy logs of the chances draws columns without replacement.
    noisy = -np.log(relevance)[:, None] - rng.gumbel(size=(inputs, count))
    turns = np.argsort(np.argsort(noisy, 0), 0)
    broad = (orders == inputs) & (inputs > 3)
    variances = np.where(broad, relevance[:, None], (turns < orders) / orders)
    octaves = np.log2(_LONGEST / _SHORTEST) * rng.random(count) ** np.where(broad, 3, 1.7)
    lengths = _SHORTEST * 2**octaves
    return (rng.standard_normal((inputs, count)) * np.sqrt(variances) * lengths).astype(np.float32)


def evolve(
    x: Array,
    targets: Array,
    rows: Array,
    frequencies: Array,
    relevance: Array,
    settings: Evolution,
    rng: np.random.Generator,
    tick: Tick,
) -> Population:
    """Each round draws afresh from `rows` of `x`. `targets` is (rows, outputs)."""
    count, rounds, rows_a_round, seconds = settings
    fresh, deadline = round(_FRESH_SHARE * count), time.monotonic() + seconds
    for number in range(rounds):
        tick(number / rounds)
        drawn = np.sort(rng.choice(rows, min(rows_a_round, len(rows)), replace=False))
        population = _ridge_fit(x[drawn], targets[drawn], frequencies, rng)
        if time.monotonic() > deadline:
            break
        frequencies = population.resample(count, rng)
        sharper = 2 ** rng.uniform(0, 4, fresh)
        frequencies[:, :fresh] = random_frequencies(relevance, fresh, rng) * sharper
    return population


def _ridge_fit(
    x: Array, targets: Array, frequencies: Array, rng: np.random.Generator
) -> Population:
    count = frequencies.shape[1]
    phases = 2 * np.pi * rng.random(count, np.float32)
    targets = targets - targets.mean(axis=0)
    targets = (targets / (targets.std() or 1.0)).astype(np.float32)
    gram, sums = np.zeros((count, count)), np.zeros(count)
    moments = np.zeros((count, targets.shape[1]))
    for start in range(0, len(x), 2048):
        features = x[start : start + 2048] @ frequencies
        features += phases
        np.cos(features, out=features)
        gram += features.T @ features
        sums += features.sum(axis=0)
        moments += features.T @ targets[start : start + 2048]
    gram -= np.outer(sums, sums / len(x))
    gram[np.diag_indices(count)] += _RIDGE * count / 2
    coef = linalg.cho_solve(linalg.cho_factor(gram, check_finite=False), moments)
    fitness = (coef**2).sum(axis=1) + 1e-30
    mixed = (coef @ rng.standard_normal(coef.shape[1])).astype(np.float32)
    gradients = np.sin(x[:_RELEVANCE_ROWS] @ frequencies + phases) @ (frequencies * mixed).T
    relevance = np.sqrt((gradients.astype(np.float64) ** 2).mean(axis=0)) + 1e-12
    return Population(frequencies, fitness / fitness.sum(), relevance / relevance.sum())
