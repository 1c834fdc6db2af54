"""One tree, grown leaf by leaf: the leaf with the largest gain splits next."""

import numpy as np

from promise.compiler import compiled
from promise.rows.blocks import Array
from promise.trees.binning import Bins
from promise.trees.forest import Forest
from promise.trees.histogram import empty_histograms, fill, split_terms
from promise.trees.splitting import best_split


def partition(
    bins: Bins, rows: Array, targets: Array, weights: Array, leaves: int, rng: np.random.Generator
) -> Forest:
    """A regression tree whose leaves hold their own numbers, none with under half its share."""
    columns, terms = len(bins.usual), split_terms(targets.astype(np.float64), weights, rng)
    *nodes, _ = grow(
        bins, rows, terms, rows[:0], np.ones((2 * leaves, columns), bool),
        max(1, len(rows) // (2 * leaves)), 1.0, empty_histograms(bins, leaves, targets.shape[1]),
        np.zeros(columns),
    )  # fmt: skip
    numbers = np.arange(nodes[-1].max() + 1, dtype=np.float32)[:, None]
    return Forest(np.zeros(1, np.int32), *nodes, numbers)  # type: ignore[call-arg]


@compiled
def _divide(codes: Array, cut: int, rows: Array, places: Array, spare: Array) -> int:
    """Move the places whose rows go left to the front, in order; how many those are."""
    left = right = np.uint64(0)
    for turn in range(len(places)):
        place = places[turn]
        above = np.uint64(codes[rows[place]] > cut)
        places[left] = spare[right] = place
        left, right = left + np.uint64(1) - above, right + above
    for moved in range(right):
        places[left + np.uint64(moved)] = spare[moved]
    return int(left)


@compiled
def grow(
    bins: Bins,
    rows: Array,
    terms: Array,
    others: Array,
    allowed: Array,
    least_rows: int,
    l2: float,
    histograms: Array,
    column_gains: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """A tree of `rows`, with as many leaves as there are `histograms`; `others` only follow it.

    Node i may split on the columns in `allowed[i]`. Returns the nodes' columns, thresholds,
    children and leaves as a forest has them, and the leaf of each of `rows` and then `others`.
    """
    most, everyone = len(histograms), np.concatenate((rows, others))
    columns, children = np.zeros(2 * most - 1, np.int32), np.arange(2 * most - 1, dtype=np.int32)
    thresholds, leaves = np.full(2 * most - 1, np.inf), np.zeros(2 * most - 1, np.int32)
    places = np.arange(len(everyone), dtype=np.uint32)
    spare, sums = np.empty(len(places) + 1, np.uint32), np.empty(terms.shape[1], np.float32)
    # For each leaf: its node, its span of `rows`' places and of `others`', and its best split.
    nodes, spans = np.zeros(most, np.int64), np.zeros((most, 2, 2), np.int64)
    gains, splits = np.zeros(most), np.zeros((most, 2), np.int64)
    spans[0, 0, 1] = spans[0, 1, 0] = len(rows)
    spans[0, 1, 1] = len(everyone)
    fill(histograms[0], bins, everyone, places[: len(rows)], terms)
    count, fresh = 1, (0, 0)
    while count < most:
        for leaf in fresh:
            gains[leaf], splits[leaf, 0], splits[leaf, 1] = best_split(
                histograms[leaf], bins, allowed[nodes[leaf]], least_rows, l2, sums
            )
        leaf = int(gains[:count].argmax())
        if gains[leaf] <= 0:
            break
        node, (column, cut), child = nodes[leaf], splits[leaf], 2 * count - 1
        columns[node], children[node] = column, child
        thresholds[node] = bins.edges[bins.firsts[column] + cut]
        column_gains[column] += gains[leaf]
        # The smaller side becomes the new leaf, and the larger gets its sums by subtraction.
        side = 0
        for kind in range(2):
            low, high = spans[leaf, kind]
            middle = low + _divide(bins.codes[column], cut, everyone, places[low:high], spare)
            side = int(2 * middle > low + high) if kind == 0 else side
            spans[count, kind, side], spans[count, kind, 1 - side] = (low, high)[side], middle
            spans[leaf, kind, side] = middle
        nodes[count], nodes[leaf] = child + side, child + 1 - side
        fill(
            histograms[count],
            bins,
            everyone,
            places[spans[count, 0, 0] : spans[count, 0, 1]],
            terms,
        )
        larger, smaller = histograms[leaf].reshape(-1), histograms[count].reshape(-1)
        for at in range(len(larger)):
            larger[at] -= smaller[at]
        count, fresh = count + 1, (leaf, count)

    reached = np.empty(len(everyone), np.int32)
    for leaf in range(count):
        leaves[nodes[leaf]] = leaf
        for low, high in spans[leaf]:
            for place in places[low:high]:
                reached[place] = leaf
    used = 2 * count - 1
    return columns[:used], thresholds[:used], children[:used], leaves[:used], reached
