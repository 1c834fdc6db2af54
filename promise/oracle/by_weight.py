"""Hessian samples for rows whose weights differ widely.

A uniform sample would mostly hold rows that hardly count. So a larger one is thinned, each row
staying with a chance in proportion to its weight and then standing for 1 / chance rows.
"""

from functools import partial

import numpy as np

from promise.oracle.base import Oracle, SampledHessian
from promise.oracle.shard import Shard
from promise.randomness import Key
from promise.rows.blocks import Array
from promise.rows.sampling import Selection, sample

_MOST_ROWS_FOR_ONE = 16


def hessian_by_weight(oracle: Oracle, size: int, key: Key, w: Array) -> SampledHessian:
    pool = sample(oracle.objective.rows, _MOST_ROWS_FOR_ONE * size, key)
    chances = _chances(np.concatenate(oracle.ask(_weights, pool, None)), size)
    # The rows lie shuffled, so evenly spaced marks along their chances are a fair draw.
    chosen = np.searchsorted(chances.cumsum(), np.arange(size) + 0.5)
    positions = np.concatenate([np.arange(*span) for span in pool.spans])[chosen]
    runs = np.flatnonzero(np.diff(positions) != 1)
    starts, stops = positions[np.r_[0, runs + 1]], positions[np.r_[runs, -1]] + 1
    rows = pool._replace(spans=tuple(zip(starts.tolist(), stops.tolist(), strict=True)))
    curvatures = np.concatenate(oracle.ask(partial(Shard.curvatures, w=w), rows, None))
    return SampledHessian(oracle, rows, curvatures / (pool.rows * chances[chosen, None]))


def _chances(weights: Array, size: int) -> Array:
    """min(1, c * weight), summing to `size`. Weightless rows fill up what the others cannot."""
    weights = np.maximum(weights, 1e-9 * (weights.mean() or 1.0))
    ascending = np.sort(weights)
    # With k rows certain, the others share size - k. The least k that keeps those below 1 holds.
    factors = (size - np.arange(size)) / ascending.cumsum()[::-1][:size]
    return np.minimum(1, weights * factors[np.argmax(factors * ascending[::-1][:size] <= 1)])


def _weights(shard: Shard, rows: Selection, _: None) -> Array:
    return np.concatenate([block.labels.weights for block in shard.blocks(rows)])
