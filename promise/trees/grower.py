"""One tree, grown leaf by leaf from histograms of the rows' gradients.

A row's `terms` are 1, its curvature and its gradients, padded to a multiple of four. A
histogram sums them for each slot, and has the totals of all of a leaf's rows in a last one.
"""

from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from promise.compiler import compiled
from promise.rows.blocks import Array
from promise.simd import Vectors
from promise.trees.binning import Bins

LANES = 4
COUNT, CURVATURE, GRADIENTS = 0, 1, 2


def _add_lanes_typed(_: Any, sums: Any, sums_at: Any, terms: Any, terms_at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        v = Vectors(builder, 4, LANES)
        into, source = (
            v.advance(
                context.make_array(signature.args[i])(context, builder, arguments[i]).data,
                arguments[i + 1],
            )
            for i in (0, 2)
        )
        v.store(builder.fadd(v.load(into, 0), v.load(source, 0)), into, 0)

    return types.void(sums, types.intp, terms, types.intp), generate


_add_lanes: Any = intrinsic(_add_lanes_typed)


@compiled
def draw(kept: Array, chances: Array, share: float, held: Array) -> tuple[Array, Array]:
    """The rows that a tree is grown on, and the others."""
    rows, others = np.empty(len(kept), np.uint32), np.empty(len(kept) + len(held), np.uint32)
    drawn = 0
    for place, row in enumerate(kept):
        rows[drawn] = others[place - drawn] = row
        drawn += chances[place] < share
    left = len(kept) - drawn
    others[left : left + len(held)] = held
    return rows[:drawn], others[: left + len(held)]


@compiled
def pack_terms(gradients: Array, curvatures: Array, width: int) -> Array:
    """Scaled to a mean curvature and a mean square of 1, which float32 holds in any unit."""
    terms, hessian, square = np.zeros((len(gradients), width), np.float32), curvatures.sum(), 0.0
    for gradient in gradients.reshape(-1):
        square += gradient**2
    per_hessian = len(terms) / hessian if hessian else 0.0
    per_gradient = np.sqrt(len(terms) / square) if square else 0.0
    for row in range(len(terms)):
        own = 0.0
        for output in range(curvatures.shape[1]):
            own += curvatures[row, output]
        terms[row, COUNT], terms[row, CURVATURE] = 1, per_hessian * own
        for output in range(gradients.shape[1]):
            terms[row, GRADIENTS + output] = per_gradient * gradients[row, output]
    return terms


@compiled
def _fill(histogram: Array, bins: Bins, rows: Array, places: Array, terms: Array) -> None:
    width, starts, slots = terms.shape[1], bins.starts, bins.slots
    histogram[:] = 0
    totals = np.zeros(width)
    for place in places:
        row = rows[place]
        low, high = np.uint64(starts[row]), np.uint64(starts[row + 1])
        for lane in range(0, width, LANES):
            at = place * width + lane
            for entry in range(low, high):
                _add_lanes(histogram, slots[entry] * width + lane, terms, at)
        for term in range(width):
            totals[term] += terms[place, term]
    histogram[-1] = totals


@compiled
def _best_split(
    histogram: Array, bins: Bins, allowed: Array, least_rows: int, ridge: float, sums: Array
) -> tuple[float, int, int]:
    """The gain, the column and the last bin on the left. The usual bin is never summed."""
    totals, width = histogram[-1], histogram.shape[1]
    rows, curvature, whole = totals[COUNT], totals[CURVATURE], 0.0
    for term in range(GRADIENTS, width):
        whole += np.float64(totals[term]) ** 2
    whole /= curvature + ridge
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
                    _add_lanes(sums, lane, histogram, (first + position) * width + lane)
                if sums[COUNT] < least_rows:
                    continue
                if rows - sums[COUNT] < least_rows:
                    break
                near, far = 0.0, 0.0
                for term in range(GRADIENTS, width):
                    near += np.float64(sums[term]) ** 2
                    far += np.float64(totals[term] - sums[term]) ** 2
                ours = max(sums[CURVATURE], 0.0) + ridge
                theirs = max(curvature - sums[CURVATURE], 0.0) + ridge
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
    ridge: float,
    histograms: Array,
    importances: Array,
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
    _fill(histograms[0], bins, everyone, places[: len(rows)], terms)
    count, fresh = 1, (0, 0)
    while count < most:
        for leaf in fresh:
            gains[leaf], splits[leaf, 0], splits[leaf, 1] = _best_split(
                histograms[leaf], bins, allowed[nodes[leaf]], least_rows, ridge, sums
            )
        leaf = int(gains[:count].argmax())
        if gains[leaf] <= 0:
            break
        node, (column, cut), child = nodes[leaf], splits[leaf], 2 * count - 1
        columns[node], children[node] = column, child
        thresholds[node] = bins.edges[bins.firsts[column] + cut]
        importances[column] += gains[leaf]
        # The smaller side becomes the new leaf, and the larger gets its sums by subtraction.
        side = 0
        for kind in range(2):
            low, high = spans[leaf, kind]
            middle = low + _divide(bins.codes[column], cut, everyone, places[low:high], spare)
            side = int(2 * middle > low + high) if kind == 0 else side
            spans[count, kind, side], spans[count, kind, 1 - side] = (low, high)[side], middle
            spans[leaf, kind, side] = middle
        nodes[count], nodes[leaf] = child + side, child + 1 - side
        _fill(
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


@compiled
def take_step(
    reached: Array,
    rows: Array,
    others: Array,
    gradients: Array,
    curvatures: Array,
    leaves: int,
    ridge: float,
    rate: float,
    limit: float,
    margins: Array,
) -> Array:
    """Each leaf's shortened Newton step, which is added to the margins of the rows in it."""
    outputs = gradients.shape[1]
    gradient_sums, hessian_sums = np.zeros((leaves, outputs)), np.full((leaves, outputs), ridge)
    for place in range(len(rows)):
        for output in range(outputs):
            gradient_sums[reached[place], output] += gradients[place, output]
            hessian_sums[reached[place], output] += curvatures[place, output]
    values = np.clip(-rate * gradient_sums / hessian_sums, -limit, limit).astype(np.float32)
    for place in range(len(reached)):
        row = rows[place] if place < len(rows) else others[place - len(rows)]
        for output in range(outputs):
            margins[row, output] += values[reached[place], output]
    return values
