"""Sums of the rows' hessians and gradients in each bin.

They are whole numbers, two in each 64-bit word, so one addition sums both and a sibling's
histogram follows exactly by subtraction. The hessian is the low half of the first word. A
histogram is (words, slots + 1), and has the totals of all of a leaf's rows in the last slot.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from promise.compiler import compiled
from promise.rows.blocks import Array
from promise.trees.binning import Bins

# More outputs' gradients are projected to this many: faster splits, a little less exact.
_MOST_GRADIENTS = 7
# What all rows' sizes sum to. It leaves half of 31 bits for rounding.
_TOTAL = 2.0**30
# How many rows ahead memory is asked for.
_NEAR, _FAR = np.uint64(16), np.uint64(32)


class Terms(NamedTuple):
    """`words` is (words, rows), for all binned rows. An average row has `row_hessian`.

    A gain times `gain_unit` is for a mean hessian and a mean square gradient of 1.
    """

    words: Array
    row_hessian: float
    gain_unit: float


def split_terms(
    bins: Bins, rows: Array, gradients: Array, hessians: Array, rng: np.random.Generator
) -> Terms:
    """`gradients` and `hessians` are those of `rows`."""
    if gradients.shape[1] > _MOST_GRADIENTS:
        gradients = gradients @ rng.standard_normal((gradients.shape[1], _MOST_GRADIENTS))
    hessians = hessians[:, 0] if hessians.shape[1] == 1 else hessians @ np.ones(hessians.shape[1])
    words = np.empty((_words(gradients.shape[1]), bins.codes.shape[1]), np.int64)
    size = np.abs(gradients).sum() or 1.0
    square = _pack(words, rows, gradients, _TOTAL / size, hessians, _TOTAL / (hessians.sum() or 1))
    return Terms(words, _TOTAL / max(len(rows), 1), _TOTAL / (square or 1.0))


def empty_histograms(bins: Bins, leaves: int, outputs: int) -> Array:
    return np.empty((leaves, _words(outputs), len(bins.edges) + 1), np.int64)


def _words(outputs: int) -> int:
    return min(outputs, _MOST_GRADIENTS) // 2 + 1


@compiled
def _pack(
    words: Array, rows: Array, gradients: Array, scale: float, hessians: Array, weight: float
) -> float:
    """Returns the scaled gradients' sum of squares."""
    square = 0.0
    for place, row in enumerate(rows):
        words[0, row] = np.int64(np.ceil(weight * hessians[place]))
    for output in range(gradients.shape[1]):
        into, is_high = words[(output + 1) // 2], output % 2 == 0
        for place, row in enumerate(rows):
            gradient = np.rint(scale * gradients[place, output])
            square += gradient**2
            into[row] = into[row] + (np.int64(gradient) << 32) if is_high else np.int64(gradient)
    return square


@compiled
def low_half(word: int) -> np.float32:
    return np.float32(np.int32(word))


@compiled
def high_half(word: int) -> np.float32:
    """A negative low half has borrowed from it."""
    return np.float32(np.int32((word + 2**31) >> 32))


def _prefetch_typed(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])

    return types.void(array, types.uintp), generate


_prefetch: Any = intrinsic(_prefetch_typed)


@compiled
def fill(histogram: Array, bins: Bins, rows: Array, words: Array) -> None:
    """Leaves each column's usual bin empty. A deep leaf's rows lie far apart in memory."""
    starts, slots, one, four = bins.starts, bins.slots, np.uint64(1), np.uint64(4)
    last = np.uint64(len(rows) - 1)
    for word in range(len(words)):
        sums, terms, total = histogram[word], words[word], 0
        sums[:] = 0
        for place in range(np.uint64(len(rows))):
            far, near = rows[min(place + _FAR, last)], starts[rows[min(place + _NEAR, last)]]
            _prefetch(starts, far)
            _prefetch(terms, far)
            _prefetch(slots, near)
            _prefetch(slots, near + _NEAR)
            row = rows[place]
            term, entry, end = terms[row], np.uint64(starts[row]), np.uint64(starts[row + one])
            total += term
            while entry + four <= end:
                for turn in range(four):
                    sums[slots[entry + turn]] += term
                entry += four
            while entry < end:
                sums[slots[entry]] += term
                entry += one
        sums[-1] = total
