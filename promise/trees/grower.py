"""One tree, grown leaf by leaf: the leaf with the largest gain splits next."""

from typing import NamedTuple

import numpy as np

from promise.compiler import compiled
from promise.rows.blocks import Array
from promise.trees.binning import Bins
from promise.trees.histogram import fill
from promise.trees.splitting import SplitRules, best_split, scratch_for


class Grown(NamedTuple):
    """A tree's nodes as a forest has them, but with `cuts`, the last bins on the left."""

    columns: Array
    cuts: Array
    children: Array
    gains: Array


@compiled
def _divide(codes: Array, cut: int, rows: Array, spare: Array) -> int:
    """Move the rows that go left to the front, in order; how many those are."""
    left = right = np.uint64(0)
    for turn in range(len(rows)):
        row = rows[turn]
        above = np.uint64(codes[row] > cut)
        rows[left] = spare[right] = row
        left, right = left + np.uint64(1) - above, right + above
    for moved in range(right):
        rows[left + np.uint64(moved)] = spare[moved]
    return int(np.int64(left))


@compiled
def grow(
    bins: Bins, rows: Array, words: Array, allowed: Array, rules: SplitRules, histograms: Array
) -> Grown:
    """A tree of `rows`, with up to as many leaves as there are `histograms`.

    Node i may split on the columns in `allowed[i]`.
    """
    most, rows, spare = len(histograms), rows.copy(), np.empty(len(rows) + 1, np.uint32)
    columns, children = np.zeros(2 * most - 1, np.int32), np.arange(2 * most - 1, dtype=np.int32)
    cuts, node_gains = np.zeros(2 * most - 1, np.int64), np.zeros(2 * most - 1)
    # For each leaf: its node, its span of `rows`, and its best split.
    nodes, spans = np.zeros(most, np.int64), np.zeros((most, 2), np.int64)
    gains, splits = np.zeros(most), np.zeros((most, 2), np.int64)
    spans[0, 1], scratch = len(rows), scratch_for(histograms[0], bins)
    fill(histograms[0], bins, rows, words)
    count, fresh = 1, (0, -1)
    while count < most:
        for leaf in fresh:
            if leaf >= 0:
                gains[leaf], splits[leaf, 0], splits[leaf, 1] = best_split(
                    histograms[leaf], bins, allowed[nodes[leaf]], rules, scratch
                )
        leaf = 0
        for other in range(1, count):
            leaf = other if gains[other] > gains[leaf] else leaf
        if gains[leaf] <= 0:
            break
        node, column, cut, child = nodes[leaf], splits[leaf, 0], splits[leaf, 1], 2 * count - 1
        columns[node], cuts[node], children[node], node_gains[node] = (
            column,
            cut,
            child,
            gains[leaf],
        )
        low, high = spans[leaf, 0], spans[leaf, 1]
        middle = low + _divide(bins.codes[column], cut, rows[low:high], spare)
        # The smaller side becomes the new leaf, and the larger gets its sums by subtraction.
        side = int(2 * middle > low + high)
        spans[count, side], spans[count, 1 - side] = (low, high)[side], middle
        spans[leaf, side] = middle
        nodes[count], nodes[leaf] = child + side, child + 1 - side
        fill(histograms[count], bins, rows[spans[count, 0] : spans[count, 1]], words)
        larger, smaller = histograms[leaf].reshape(-1), histograms[count].reshape(-1)
        for at in range(len(larger)):
            larger[at] -= smaller[at]
        count, fresh = count + 1, (leaf, count)
    used = 2 * count - 1
    return Grown(columns[:used], cuts[:used], children[:used], node_gains[:used])
