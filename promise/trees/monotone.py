"""Leaf values that keep a tree's prediction from falling, or from rising, along some columns."""

import numpy as np

from promise.compiler import compiled
from promise.rows.blocks import Array


@compiled
def make_monotone(
    columns: Array, children: Array, leaves: Array, signs: Array, weights: Array, values: Array
) -> None:
    """Clips the `values` of a forest's leaves, whose `weights` are positive.

    A split on a constrained column puts a bound between its sides' means. Every leaf on one
    side stays below that bound and every leaf on the other above it, whatever splits follow.
    """
    nodes = len(children)
    masses, sums = np.empty(nodes), np.empty(nodes)
    for node in range(nodes - 1, -1, -1):
        left = children[node]
        if left == node:
            masses[node] = weights[leaves[node]]
            sums[node] = masses[node] * values[leaves[node], 0]
        else:
            masses[node], sums[node] = masses[left] + masses[left + 1], sums[left] + sums[left + 1]
    low, high = np.full(nodes, -np.inf), np.full(nodes, np.inf)
    for node in range(nodes):
        left = children[node]
        if left == node:
            values[leaves[node], 0] = min(max(values[leaves[node], 0], low[node]), high[node])
            continue
        low[left : left + 2], high[left : left + 2] = low[node], high[node]
        sign = signs[columns[node]]
        if sign:
            bound = (sums[left] / masses[left] + sums[left + 1] / masses[left + 1]) / 2
            bound = min(max(bound, low[node]), high[node])
            lower, upper = (left, left + 1) if sign > 0 else (left + 1, left)
            high[lower], low[upper] = bound, bound
