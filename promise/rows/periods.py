"""Cut time into parts of near-equal row counts, never within a moment."""

from collections.abc import Iterable

import numpy as np

from promise.rows.blocks import Array
from promise.rows.hashing import mix

_SAMPLE_ROWS = 2**18


def sampled_times(blocks: Iterable[tuple[Array, Array]]) -> Array:
    """In order: all the times, or a random sample of many. A block is row numbers and times."""
    draws, times, limit = np.empty(0, np.uint64), np.empty(0), np.uint64(2**64 - 1)
    for numbers, more in blocks:
        drawn = (new := mix(numbers)) <= limit
        draws, times = np.r_[draws, new[drawn]], np.r_[times, more[drawn]]
        while len(times) > _SAMPLE_ROWS:
            limit >>= np.uint64(1)
            draws, times = draws[draws <= limit], times[draws <= limit]
    return np.sort(times)


def nearest_cuts(times: Array, candidates: Array, shares: Array) -> Array:
    """The `candidates` that have most nearly these `shares` of the ordered `times` before them."""
    if not len(candidates):
        return candidates
    before = np.searchsorted(times, candidates) / len(times)
    return np.unique(candidates[np.searchsorted((before[1:] + before[:-1]) / 2, shares)])


def even_cuts(times: Array, parts: int, candidates: Array | None = None) -> Array:
    """The moments at which all parts but the first begin. Few moments give fewer parts."""
    candidates = np.unique(times)[1:] if candidates is None else candidates
    return nearest_cuts(times, candidates, np.arange(1, parts) / parts)
