"""Columns cut into a few hundred bins, among which a tree looks for its thresholds."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from promise.compiler import compiled
from promise.rows.blocks import Array

# A bin's number fits a byte, and its place among all columns' bins two.
MOST_BINS, _MOST_SLOTS = 256, 2**16
_USUAL_ROWS, _BLOCK = 4096, 512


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
        firsts, flat = np.cumsum([0, *map(len, edges)]), np.concatenate(edges)
        codes, done = np.empty((len(edges), rows), np.uint8), 0
        for block in blocks:
            codes[:, done : done + len(block)] = binned(block, firsts, flat)
            done += len(block)
        return cls.of_codes(codes, edges)

    @classmethod
    def of_codes(cls, codes: Array, edges: list[Array]) -> "Bins":
        firsts, flat = np.cumsum([0, *map(len, edges)]), np.concatenate(edges)
        some = codes[:, :_USUAL_ROWS]
        usual = np.array([np.bincount(own, minlength=1).argmax() for own in some], np.uint8)
        return cls(firsts, flat, usual, codes, *_list_slots(codes, firsts, usual))


def binned(x: Array, firsts: Array, edges: Array) -> Array:
    """The codes of `Bins`, for as many columns as have edges."""
    return _search(np.require(x, np.float64, ("C", "W")), firsts, edges)


@compiled
def _search(x: Array, firsts: Array, edges: Array) -> Array:
    """The binary search has a fixed length, so that it never branches."""
    padded, codes = np.empty(MOST_BINS), np.empty((len(firsts) - 1, len(x)), np.uint8)
    for first in range(0, len(x), _BLOCK):
        block = x[first : first + _BLOCK]
        for column in range(len(codes)):
            own, into = edges[firsts[column] : firsts[column + 1]], codes[column, first:]
            if len(own) <= 2:
                for row in range(len(block)):
                    into[row] = block[row, column] > own[0]
                continue
            for place in range(MOST_BINS):
                padded[place] = own[place] if place < len(own) else np.inf
            for row in range(len(block)):
                value, found = block[row, column], np.uint64(0)
                for power in range(7, -1, -1):
                    half = np.uint64(1 << power)
                    found += half * np.uint64(padded[found + half - np.uint64(1)] < value)
                into[row] = found
    return codes


@compiled
def _list_slots(codes: Array, firsts: Array, usual: Array) -> tuple[Array, Array]:
    rows, starts = codes.shape[1], np.zeros(codes.shape[1] + 1, np.uint32)
    counts = starts[1:]
    for column in range(len(codes)):
        own, skipped = codes[column], usual[column]
        for row in range(rows):
            counts[row] += own[row] != skipped
    for row in range(rows):
        starts[row + 1] += starts[row]
    slots = np.empty(starts[-1] + 1, np.uint16)
    for first in range(0, rows, _BLOCK):
        block, at = codes[:, first : first + _BLOCK].copy(), np.uint64(starts[first])
        for row in range(block.shape[1]):
            for column in range(len(block)):
                slots[at] = firsts[column] + block[column, row]
                at += np.uint64(block[column, row] != usual[column])
    return starts, slots


def bin_edges(x: Array) -> list[Array]:
    """For each column, cuts midway between values, and then infinity."""
    bins = min(MOST_BINS, _MOST_SLOTS // x.shape[1])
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
