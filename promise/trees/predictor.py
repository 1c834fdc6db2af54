"""Rows down a forest's trees."""

import numpy as np

from promise.compiler import compiled
from promise.rows.blocks import Array

# So many rows stay in cache while each tree in turn meets them.
_BLOCK = 512


@compiled
def add_leaf_values(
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
