"""The best split of one leaf, from its histogram."""

from typing import NamedTuple

import numpy as np

from promise.compiler import compiled
from promise.rows.blocks import Array
from promise.trees.binning import Bins
from promise.trees.histogram import high_half, low_half


class SplitRules(NamedTuple):
    """In the histogram's units: each side's least hessian, and the penalty on a leaf's value.

    `signs` has 1 or -1 for a column along which the prediction may only rise or fall, else 0.
    `bonuses` are added to the gains of the cuts after each slot. Both may be empty.
    """

    least: float
    l2: float
    signs: Array
    bonuses: Array


class Scratch(NamedTuple):
    """For each cut: the sums on its left, and its sides' squared gradients. Each column's end."""

    lefts: Array
    near: Array
    far: Array
    ends: Array


@compiled
def scratch_for(histogram: Array, bins: Bins) -> Scratch:
    near, far = np.empty(len(bins.edges), np.float32), np.empty(len(bins.edges), np.float32)
    return Scratch(np.empty_like(histogram), near, far, np.empty(len(bins.usual), np.int64))


@compiled
def best_split(
    histogram: Array, bins: Bins, allowed: Array, rules: SplitRules, scratch: Scratch
) -> tuple[float, int, int]:
    """The gain, the column and the last bin on the left. All cuts are scored in vector loops."""
    lefts, near, far, ends = scratch
    total = histogram[0, -1]
    hessian, least, l2 = low_half(total), np.float32(max(rules.least, 1)), np.float32(rules.l2)
    if hessian < 2 * least:
        return 0.0, -1, 0
    cuts, whole = 0, 0.0
    for word in range(len(histogram)):
        own, total, first = lefts[word], histogram[word, -1], np.float32(word > 0)
        cuts = _sum_left(histogram[word], bins, allowed, own, ends)
        whole += (first * low_half(total)) ** 2 + high_half(total) ** 2
        for cut in range(cuts):
            left, right = own[cut], total - own[cut]
            ours = (first * low_half(left)) ** 2 + high_half(left) ** 2
            theirs = (first * low_half(right)) ** 2 + high_half(right) ** 2
            near[cut] = near[cut] + ours if word else ours
            far[cut] = far[cut] + theirs if word else theirs
    own, total = lefts[0], histogram[0, -1]
    for cut in range(cuts):
        ours, theirs = low_half(own[cut]), low_half(total - own[cut])
        score = near[cut] / (ours + l2) + far[cut] / (theirs + l2)
        near[cut] = score if (ours >= least) & (theirs >= least) else np.float32(0)
    if len(rules.bonuses):
        _add_bonuses(rules.bonuses, bins.firsts, ends, near)
    if len(rules.signs):
        _bar_wrong_directions(own, total, rules, ends, near)
    # Positive floats order as their bits do, and the low half prefers the first of equals.
    bits, best = near.view(np.int32), 0
    for cut in range(cuts):
        best = max(best, (int(np.int64(bits[cut])) << 32) + (cuts - cut))
    cut, whole = cuts - (best & 0xFFFFFFFF), whole / (hessian + l2)
    if not (cuts and near[cut] > whole * (1 + 1e-6)):
        return 0.0, -1, 0
    column, last = int(np.searchsorted(ends, cut, side="right")), cut
    # Midway through the empty bins that follow, where unseen rows may yet fall.
    while last + 1 < ends[column] and own[last + 1] == own[cut]:
        last += 1
    return near[cut] - whole, column, (cut + last) // 2 - (ends[column - 1] if column else 0)


@compiled
def _sum_left(sums: Array, bins: Bins, allowed: Array, lefts: Array, ends: Array) -> int:
    """For the allowed columns' cuts, one after another; how many those are."""
    firsts, usuals, at, one = bins.firsts, bins.usual, np.uint64(0), np.uint64(1)
    for column in range(len(usuals)):
        if allowed[column]:
            first, usual = np.uint64(firsts[column]), np.uint64(usuals[column])
            cuts, left = np.uint64(firsts[column + 1]) - first - one, 0
            for cut in range(usual):
                left += sums[first + cut]
                lefts[at + cut] = left
            # The usual bin was never summed, so later cuts come from the other end.
            left, above = sums[-1], cuts
            while above > usual:
                left -= sums[first + above]
                above -= one
                lefts[at + above] = left
            at += cuts
        ends[column] = at
    return int(np.int64(at))


@compiled
def _add_bonuses(bonuses: Array, firsts: Array, ends: Array, scores: Array) -> None:
    at = np.uint64(0)
    for column in range(len(ends)):
        first, end = np.uint64(firsts[column]), np.uint64(ends[column])
        for cut in range(end - at):
            score = scores[at + cut]
            scores[at + cut] = score + bonuses[first + cut] if score > 0 else score
        at = end


@compiled
def _bar_wrong_directions(
    lefts: Array, total: int, rules: SplitRules, ends: Array, scores: Array
) -> None:
    for column in np.flatnonzero(rules.signs):
        for cut in range(ends[column - 1] if column else 0, ends[column]):
            left, right = lefts[cut], total - lefts[cut]
            rise = high_half(left) * (low_half(right) + rules.l2)
            rise -= high_half(right) * (low_half(left) + rules.l2)
            if rules.signs[column] * rise < 0:
                scores[cut] = 0
