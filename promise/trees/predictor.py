"""Rows of values down a forest's trees. Both ways give the same bits."""

from functools import cached_property

import numpy as np

from promise.compiler import compiled
from promise.rows.blocks import Array
from promise.trees import walk
from promise.trees.binning import MOST_BINS, binned

# So many rows stay in cache while each tree in turn meets them.
_BLOCK = 512
# With fewer, binning the rows and filling a tile cost more than they save.
_LEAST_ROWS, _LEAST_TREES = 128, 8


class Predictor:
    def __init__(self, forest: walk.Nodes):
        self.nodes = forest

    def add_to(self, totals: Array, x: Array, values: Array) -> None:
        x, values = np.require(x, np.float64, ("C", "W")), values.astype(np.float32, copy=False)
        if len(x) >= _LEAST_ROWS and len(self.nodes.roots) >= _LEAST_TREES and self._binned:
            firsts, edges, splits = self._binned
            walk.add_binned(
                binned(x, firsts, edges), splits, values.take(splits.leaves, axis=0), totals
            )
        else:
            _add_leaf_values(x, *self.nodes, values, totals)

    def reached(self, x: Array) -> tuple[Array, Array]:
        """Each tree's leaves and its first row of values, for trees grown on one set of bins."""
        assert self._binned
        firsts, edges, splits = self._binned
        return walk.find_leaves(binned(x, firsts, edges), splits, 0, len(x)), splits.firsts

    @cached_property
    def _binned(self) -> tuple[Array, Array, walk.SplitLists] | None:
        """With the forest's own thresholds as bin edges, if bytes can number those and leaves."""
        forest = self.nodes
        inner = np.flatnonzero(forest.thresholds < np.inf)
        order = inner[np.argsort(forest.columns[inner], kind="stable")]
        ends = np.bincount(forest.columns[inner], minlength=1).cumsum()
        parts = np.split(forest.thresholds[order], ends[:-1])
        edges = [np.append(np.unique(own), np.inf) for own in parts]
        sizes = np.diff(forest.roots, append=len(forest.columns))
        if sizes.max() >= 2 * walk.MOST_LEAVES or max(map(len, edges)) > MOST_BINS:
            return None
        # The lists check no bounds, so each tree must be whole and hold its own children.
        own = np.repeat(forest.roots + sizes, np.maximum(sizes, 0))
        if forest.roots[0] or sizes.min() < 1 or (forest.children[inner] + 1 >= own[inner]).any():
            return None
        if (sizes != 2 * np.add.reduceat(forest.thresholds < np.inf, forest.roots) + 1).any():
            return None
        firsts, flat = np.cumsum([0, *map(len, edges)]), np.concatenate(edges)
        return firsts, flat, walk.split_lists(forest, firsts, flat)


@compiled
def _add_leaf_values(
    x: Array,
    roots: Array,
    columns: Array,
    thresholds: Array,
    children: Array,
    leaves: Array,
    values: Array,
    totals: Array,
) -> None:
    """All of a block's rows take a step together, so that none waits for its own last one."""
    nodes, walking = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.uint32)
    for start in range(0, len(x), _BLOCK):
        block, sums = x[start : start + _BLOCK], totals[start : start + _BLOCK]
        for root in roots:
            count = len(block)
            for row in range(count):
                nodes[row], walking[row] = root, row
            while count:
                still = np.uint64(0)
                for place in range(count):
                    row = walking[place]
                    node = nodes[row]
                    above = block[row, np.uint32(columns[node])] > thresholds[node]
                    child = np.uint32(children[node] + above)
                    nodes[row], walking[still] = child, row
                    still += np.uint64(thresholds[child] < np.inf)
                count = int(still)
            for row in range(len(block)):
                leaf = np.uint32(leaves[nodes[row]])
                for output in range(values.shape[1]):
                    sums[row, output] += values[leaf, output]
