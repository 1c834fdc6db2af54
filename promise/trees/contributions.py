"""Exact Shapley values of a forest against one reference row: interventional TreeSHAP.

A coalition's worth is the forest's sum for the row that takes its players from x and the others
from the reference. Such hybrid rows reach only a few of a tree's leaves. If a leaf needs `a`
players from x and `b` from the reference, each of the former gains its value times
(a-1)! b! / (a+b)!, and each of the latter loses its value times a! (b-1)! / (a+b)!.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import beta

from promise.rows.blocks import Array
from promise.trees.forest import Forest

# So many rows share the cost of visiting a node, and still stay in cache.
_BLOCK = 2048


class ForestShapley:
    """Columns that act as one player have the same entry in `players`: the first of them."""

    def __init__(self, forest: Forest, reference: Array, players: Array):
        self._forest, self._reference = forest, np.array(reference, np.float64)
        self._players = players.astype(np.uint32)
        self._depth, nodes = 0, forest.roots
        while len(nodes := nodes[forest.thresholds[nodes] < np.inf]):
            left = np.unique(forest.children[nodes])
            self._depth, nodes = self._depth + 1, np.r_[left, left + 1]
        a, b = np.indices((min(self._depth, len(players)) + 1,) * 2)
        self._weights = np.nan_to_num(np.dstack([beta(a, b + 1), beta(a + 1, b)]), posinf=0)

    def values(self, x: Array, outputs: Array) -> Array:
        """(rows, columns), of each row's own entry in `outputs`."""
        forest, found = self._forest, np.zeros(x.shape)
        nodes = forest.columns, forest.thresholds, forest.children, forest.leaves
        for start in range(0, len(x) if self._depth else 0, _BLOCK):
            rows = slice(start, start + _BLOCK)
            found[rows] = _kernel()(
                np.array(x[rows].T, np.float64, order="C"),
                outputs[rows].astype(np.uint32),
                self._reference,
                self._players,
                self._weights,
                self._depth,
                (forest.roots, *nodes, forest.values),
            ).T
        return found


@cache
def _kernel() -> Any:
    """numba loads only for a model with trees."""
    from promise.compiler import compiled

    return compiled(_shapley_values)


def _shapley_values(
    x: Array,
    outputs: Array,
    reference: Array,
    players: Array,
    weights: Array,
    depth: int,
    forest: tuple[Array, ...],
) -> Array:
    """`x` and the result are (columns, rows). The rows go down each tree together, depth first.

    A row that parts from the reference on a player not yet decided takes both branches. `sums`
    are its running gains and losses, so a branch's worth is their change while it is visited.
    """
    roots, columns, thresholds, children, leaves, values = forest
    rows = x.shape[1]
    found, sums = np.zeros(x.shape), np.zeros((rows, 2))
    # On the present path: the players taken from x, and for each row those from the reference.
    from_x, a = np.zeros(len(x), np.intp), 0
    from_reference, b = np.zeros(x.shape, np.bool_), np.zeros(rows, np.uint32)
    # A node's rows are in one of the `lists` down to its level, and it fills the next one.
    lists = np.empty((depth + 1, rows), np.uint16)
    lists[0] = np.arange(rows)
    nodes, visits, sources, counts, parted = np.zeros((5, depth + 2), np.uint32)
    counts[0] = rows
    for root in roots:
        level, nodes[0], visits[0] = 0, root, 0
        while level >= 0:
            node, visit, source, count = nodes[level], visits[level], sources[level], counts[level]
            threshold, below = thresholds[node], np.uint32(level + 1)
            if threshold == np.inf:
                leaf, own = np.uint32(leaves[node]), np.uint32(a)
                for place in range(count):
                    row = lists[source, place]
                    value, others = values[leaf, outputs[row]], b[row]
                    gain, loss = weights[own, others, 0], weights[own, others, 1]
                    sums[row, 0] += value * gain
                    sums[row, 1] += value * loss
                level -= 1
                continue
            column = np.uint32(columns[node])
            player, side = players[column], reference[column] > threshold
            visits[level] += 1
            if visit == 1:
                from_x[player] -= 1
            is_new = from_x[player] == 0
            if visit == 2:
                for place in range(parted[level] if is_new else 0):
                    row = lists[below, place]
                    found[player, row] -= sums[row, 1]
                    from_reference[player, row] = False
                    b[row] -= 1
                level -= 1
                continue
            # The first visit goes away from the reference, and the second goes its way.
            side ^= visit == 0
            if visit == 0 or not is_new:
                kept = np.uint64(0)
                for place in range(count):
                    row = lists[source, place]
                    lists[below, kept] = row
                    goes = (x[column, row] > threshold) == side
                    kept += np.uint64(goes > from_reference[player, row])
                source, count = below, np.uint32(kept)
            if visit == 0:
                from_x[player] += 1
                a, parted[level] = a + is_new, count
                for place in range(count if is_new else 0):
                    row = lists[below, place]
                    found[player, row] -= sums[row, 0]
            elif is_new:
                a -= 1
                for place in range(parted[level]):
                    row = lists[below, place]
                    found[player, row] += sums[row, 0] + sums[row, 1]
                    from_reference[player, row] = True
                    b[row] += 1
            if count:
                level += 1
                nodes[level], visits[level] = children[node] + side, 0
                sources[level], counts[level] = source, count
    return found
