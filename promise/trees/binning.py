"""Columns cut into a few hundred bins, among which a tree looks for its thresholds."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from promise.rows.blocks import Array

# A bin's number fits a byte, and its place among all columns' bins two.
_MOST_BINS, _MOST_SLOTS = 256, 2**16


class Bins(NamedTuple):
    """Bin b of column j is slot `firsts[j] + b`, and holds the values up to `edges[slot]`.

    `codes` is (columns, rows). Row i is also listed as `slots[starts[i]:starts[i + 1]]`, which
    leaves out each column's `usual` bin: for one-hot columns that is nearly everything.
    """

    firsts: Array
    edges: Array
    usual: Array
    codes: Array
    starts: Array
    slots: Array

    @classmethod
    def of(cls, blocks: Iterable[Array], rows: int, edges: list[Array]) -> "Bins":
        codes, done = np.empty((len(edges), rows), np.uint8), 0
        for block in blocks:
            for own, values, cuts in zip(codes, block.T, edges, strict=True):
                own[done : done + len(block)] = np.searchsorted(cuts, values)
            done += len(block)
        firsts = np.cumsum([0, *map(len, edges)])
        usual = np.array([np.bincount(own).argmax() for own in codes], np.uint8)
        counts, slots = [], []
        for start in range(0, rows, 2**13):
            part = codes[:, start : start + 2**13].T
            listed = part != usual
            counts.append(listed.sum(axis=1))
            slots.append((part + firsts[:-1].astype(np.uint16))[listed])
        starts = np.cumsum(np.concatenate([[0], *counts]))
        return cls(firsts, np.concatenate(edges), usual, codes, starts, np.concatenate(slots))


def bin_edges(x: Array) -> list[Array]:
    """For each column, cuts midway between values, and then infinity."""
    bins = min(_MOST_BINS, _MOST_SLOTS // x.shape[1])
    return [np.append(_cuts(column.astype(np.float64), bins), np.inf) for column in x.T]


def _cuts(column: Array, bins: int) -> Array:
    distinct, counts = np.unique(column, return_counts=True)
    middles = distinct[:-1] / 2 + distinct[1:] / 2
    if len(distinct) <= bins:
        return middles
    # A very common value would otherwise use up the bins that the others need.
    shares = np.cumsum(np.minimum(counts, max(1, len(column) // bins)))
    places = np.searchsorted(shares, np.arange(1, bins) * shares[-1] / bins)
    return middles[np.unique(places.clip(max=len(middles) - 1))]
