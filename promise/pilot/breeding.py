"""Frequencies bred for a label: those that a ridge fit leans on get more children."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from promise.pilot.sample import Tick
from promise.plain_data import stored
from promise.rows.blocks import Array

# Without this floor, pairs of features that cancel get the largest coefficients and take over.
_RIDGE = 2.0
_SLOPE_ROWS = 1000
_NEWCOMERS = 0.1
# A founder spans this many columns, and its length lies between these.
_ORDERS = (1, 2, 3, 5, 2**30)
_ORDER_CHANCES = (0.2, 0.2, 0.15, 0.15, 0.3)
_LONGEST_WAVE, _SHORTEST_WAVE = 0.35, 22.0
_JITTER = 0.25
_CROSS, _GAIN, _LOSE = 0.25, 0.2, 0.1


@stored("Parents")
@dataclass(frozen=True)
class Parents:
    """`frequencies` is (inputs, parents). `fitness` and the columns' `relevance` sum to 1."""

    frequencies: Array
    fitness: Array
    relevance: Array

    @classmethod
    def pooled(cls, groups: list["Parents"]) -> "Parents":
        return cls(
            np.hstack([group.frequencies for group in groups]),
            np.concatenate([group.fitness for group in groups]) / len(groups),
            np.mean([group.relevance for group in groups], axis=0),
        )

    def children(self, count: int, rng: np.random.Generator) -> Array:
        """All are jittered; some also cross with another parent, gain a column or lose some."""
        own, mates = rng.choice(len(self.fitness), (2, count), p=self.fitness)
        children = self.frequencies[:, own].astype(np.float64)
        children *= rng.lognormal(0, _JITTER, children.shape) * rng.lognormal(0, _JITTER, count)
        fates = rng.choice(4, count, p=(_CROSS, _GAIN, _LOSE, 1 - _CROSS - _GAIN - _LOSE))
        crossing, gaining, losing = (np.flatnonzero(fates == fate) for fate in range(3))
        signs = rng.choice((-1.0, 1.0), len(crossing))
        children[:, crossing] += signs * self.frequencies[:, mates[crossing]]
        children[:, crossing] *= np.sqrt(0.5)
        gained = rng.choice(len(self.relevance), len(gaining), p=self.relevance)
        children[gained, gaining] += np.sqrt(0.5) * rng.standard_normal(len(gaining))
        children[:, losing] *= rng.random((len(children), len(losing))) < 0.6
        return children.astype(np.float32)


def founders(relevance: Array, count: int, rng: np.random.Generator) -> Array:
    """Over a few columns or over all, the relevant ones first, and more often slow than fast."""
    inputs = len(relevance)
    orders = np.minimum(rng.choice(_ORDERS, count, p=_ORDER_CHANCES), inputs)
    # Sorting noisy logs of the chances draws columns without replacement.
    turns = np.argsort(
        np.argsort(-np.log(relevance)[:, None] - rng.gumbel(size=(inputs, count)), 0), 0
    )
    broad = (orders == inputs) & (inputs > 3)
    variances = np.where(broad, relevance[:, None], (turns < orders) / orders)
    octaves = np.log2(_SHORTEST_WAVE / _LONGEST_WAVE) * rng.random(count) ** np.where(broad, 3, 1.7)
    lengths = _LONGEST_WAVE * 2**octaves
    return (rng.standard_normal((inputs, count)) * np.sqrt(variances) * lengths).astype(np.float32)


def evolve(
    x: Array,
    targets: Array,
    rows: Array,
    population: Array,
    relevance: Array,
    rounds: int,
    rows_a_round: int,
    rng: np.random.Generator,
    tick: Tick,
) -> Parents:
    """On `rows` of the warped `x`, fresh ones in each round, for `targets` of (rows, outputs)."""
    count = population.shape[1]
    newcomers = round(_NEWCOMERS * count)
    for number in range(rounds):
        tick(number / rounds)
        drawn = np.sort(rng.choice(rows, min(rows_a_round, len(rows)), replace=False))
        parents = _judged(x[drawn], targets[drawn], population, rng)
        population = parents.children(count, rng)
        sharper = 2 ** rng.uniform(0, 4, newcomers)
        population[:, :newcomers] = founders(relevance, newcomers, rng) * sharper
    return parents


def _judged(x: Array, targets: Array, population: Array, rng: np.random.Generator) -> Parents:
    count = population.shape[1]
    phases = 2 * np.pi * rng.random(count, np.float32)
    targets = targets - targets.mean(axis=0)
    targets = (targets / (targets.std() or 1.0)).astype(np.float32)
    gram, sums, moments = (
        np.zeros((count, count)),
        np.zeros(count),
        np.zeros((count, targets.shape[1])),
    )
    for start in range(0, len(x), 2048):
        waves = x[start : start + 2048] @ population
        waves += phases
        np.cos(waves, out=waves)
        gram += waves.T @ waves
        sums += waves.sum(axis=0)
        moments += waves.T @ targets[start : start + 2048]
    gram -= np.outer(sums, sums / len(x))
    gram[np.diag_indices(count)] += _RIDGE * count / 2
    coef = linalg.cho_solve(linalg.cho_factor(gram, check_finite=False), moments)
    fitness = (coef**2).sum(axis=1) + 1e-30
    mixed = (coef @ rng.standard_normal(coef.shape[1])).astype(np.float32)
    slopes = np.sin(x[:_SLOPE_ROWS] @ population + phases) @ (population * mixed).T
    relevance = np.sqrt((slopes.astype(np.float64) ** 2).mean(axis=0)) + 1e-12
    return Parents(population, fitness / fitness.sum(), relevance / relevance.sum())
