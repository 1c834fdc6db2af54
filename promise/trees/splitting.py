"""The best split of one leaf, from its histogram."""

import numpy as np

from promise.compiler import compiled
from promise.rows.blocks import Array
from promise.trees.binning import Bins
from promise.trees.histogram import COUNT, GRADIENTS, HESSIAN, LANES, add_lanes


@compiled
def best_split(
    histogram: Array, bins: Bins, allowed: Array, least_rows: int, l2: float, sums: Array
) -> tuple[float, int, int]:
    """The gain, the column and the last bin on the left. The usual bin is never summed."""
    totals, width = histogram[-1], histogram.shape[1]
    rows, hessian, whole = totals[COUNT], totals[HESSIAN], 0.0
    for term in range(GRADIENTS, width):
        whole += np.float64(totals[term]) ** 2
    whole /= hessian + l2
    best, best_column, best_bin = whole * (1 + 1e-6), -1, 0
    for column in range(len(bins.usual) if rows >= 2 * least_rows else 0):
        if not allowed[column]:
            continue
        first, usual = bins.firsts[column], bins.usual[column]
        last = bins.firsts[column + 1] - first - 1
        for start, step in ((0, 1), (last, -1)):
            sums[:] = 0
            for position in range(start, usual, step):
                slot = np.uint64(first + position)
                if histogram[slot, COUNT] == 0:
                    continue
                for lane in range(0, width, LANES):
                    add_lanes(sums, lane, histogram, (first + position) * width + lane)
                if sums[COUNT] < least_rows:
                    continue
                if rows - sums[COUNT] < least_rows:
                    break
                near, far = 0.0, 0.0
                for term in range(GRADIENTS, width):
                    near += np.float64(sums[term]) ** 2
                    far += np.float64(totals[term] - sums[term]) ** 2
                ours = max(sums[HESSIAN], 0.0) + l2
                theirs = max(hessian - sums[HESSIAN], 0.0) + l2
                if near * theirs + far * ours > best * ours * theirs:
                    best, best_column = near / ours + far / theirs, column
                    best_bin = _across_gap(histogram, first, position, usual, step)
    return (best - whole if best_column >= 0 else 0.0), best_column, best_bin


@compiled
def _across_gap(histogram: Array, first: int, position: int, usual: int, step: int) -> int:
    """The cut midway through the empty bins that follow, where unseen rows may yet fall."""
    other = position + step
    while other != usual and histogram[first + other, COUNT] == 0:
        other += step
    return (position + other - 1) // 2
