"""Sums of the rows' gradients in each bin.

A row's `terms` are 1, its hessian and its gradients, padded to a multiple of four. A histogram
sums them for each slot, and has the totals of all of a leaf's rows in a last one.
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
COUNT, HESSIAN, GRADIENTS = 0, 1, 2
# More outputs' gradients are projected to this many: faster splits, a little less exact.
_MOST_GRADIENTS = 10


def split_terms(gradients: Array, hessians: Array, rng: np.random.Generator) -> Array:
    if gradients.shape[1] > _MOST_GRADIENTS:
        gradients = gradients @ rng.standard_normal((gradients.shape[1], _MOST_GRADIENTS))
    return _pack_terms(gradients, hessians, _width(gradients.shape[1]))


def empty_histograms(bins: Bins, leaves: int, outputs: int) -> Array:
    return np.empty((leaves, len(bins.edges) + 1, _width(outputs)), np.float32)


def _width(outputs: int) -> int:
    return -(-(GRADIENTS + min(outputs, _MOST_GRADIENTS)) // LANES) * LANES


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


add_lanes: Any = intrinsic(_add_lanes_typed)


@compiled
def _pack_terms(gradients: Array, hessians: Array, width: int) -> Array:
    """Scaled to a mean hessian and a mean square of 1, which float32 holds in any unit."""
    terms, hessian, square = np.zeros((len(gradients), width), np.float32), hessians.sum(), 0.0
    for gradient in gradients.reshape(-1):
        square += gradient**2
    per_hessian = len(terms) / hessian if hessian else 0.0
    per_gradient = np.sqrt(len(terms) / square) if square else 0.0
    for row in range(len(terms)):
        own = 0.0
        for output in range(hessians.shape[1]):
            own += hessians[row, output]
        terms[row, COUNT], terms[row, HESSIAN] = 1, per_hessian * own
        for output in range(gradients.shape[1]):
            terms[row, GRADIENTS + output] = per_gradient * gradients[row, output]
    return terms


@compiled
def fill(histogram: Array, bins: Bins, rows: Array, places: Array, terms: Array) -> None:
    width, starts, slots = terms.shape[1], bins.starts, bins.slots
    histogram[:] = 0
    totals = np.zeros(width)
    for place in places:
        row = rows[place]
        low, high = np.uint64(starts[row]), np.uint64(starts[row + 1])
        for lane in range(0, width, LANES):
            at = place * width + lane
            for entry in range(low, high):
                add_lanes(histogram, slots[entry] * width + lane, terms, at)
        for term in range(width):
            totals[term] += terms[place, term]
    histogram[-1] = totals
