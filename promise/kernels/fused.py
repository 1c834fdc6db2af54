"""Random features, margins and gradient in one sweep, with no feature matrix in memory.

Frequencies are packed in panels of one register tile's width. A block of rows meets each panel
in turn: a tile starts from the phases, accumulates over the columns, takes the cosine in
registers and goes into the margins. A row's scalar is known only after the last panel, so the
block's features are kept, and they join the gradient while the next block overwrites them.

The code generator and its caller share this file because numba's cache watches only one.
"""

import math
from collections.abc import Callable
from itertools import chain
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from promise.data.rows import Array
from promise.kernels.simd import Vectors, host_tile_shape

TILE = host_tile_shape()
_ROWS, _VECTOR_BYTES = TILE.rows, TILE.vector_bytes


def _nested_cosine() -> tuple[float, ...]:
    """cos(2 pi u) for |u| <= 1/2, to 2e-6, as scale (((p^2 + b)^2 + c) (p + d) + e), p = u^2 + a.

    Any quintic in u^2 has this form, which takes four multiplications where Horner's takes five.
    """
    series = Chebyshev.interpolate(lambda z: np.cos(2 * np.pi * np.sqrt(z)), 5, (0, 0.25))
    quintic = series.convert(kind=Polynomial)
    scale, a = quintic.coef[-1], Polynomial([0, 1])
    # Each coefficient in p, as a polynomial in a. The form needs k2 = k4 k3, which fixes a.
    k = [quintic.deriv(power)(-a) / (scale * math.factorial(power)) for power in range(5)]
    root = min((k[2] - k[4] * k[3]).roots(), key=lambda root: abs(root.imag)).real
    k0, k1, _, k3, k4 = (coefficient(root) for coefficient in k)
    return tuple(map(float, (scale, root, k3 / 2, k1 - k3**2 / 4, k4, k0 - k4 * k1)))


# The kernel leaves the scale out; callers put it back.
COSINE_SCALE, _A, _B, _C, _D, _E = _nested_cosine()

# Typed loosely, as numba passes these functions a first argument that callers do not.
_inlined: Callable[[Any], Any] = intrinsic

# Rows summed in the kernel's own precision before the sum moves to float64.
_FLUSH_ROWS = 512


def _cosines(v: Vectors, turns: list[Any]) -> list[Any]:
    """Several at once, so that their dependency chains overlap."""
    builder = v.builder
    fractions = [builder.fsub(t, v.nearest_integer(t)) for t in turns]

    def squared_plus(values: list[Any], term: float) -> list[Any]:
        return [v.in_order(v.multiply_add(x, x, v.constant(term))) for x in values]

    shifted = squared_plus(fractions, _A)
    quartics = squared_plus(squared_plus(shifted, _B), _C)
    return [
        v.multiply_add(quartic, builder.fadd(p, v.constant(_D)), v.constant(_E))
        for quartic, p in zip(quartics, shifted, strict=True)
    ]


def _project(v: Vectors, x: Any, panel: Any, columns: Any) -> list[list[Any]]:
    """phase + x.W for one tile; `x` is (columns, rows) and `panel` (1 + columns, width)."""
    builder, offsets = v.builder, range(0, TILE.vectors * v.lanes, v.lanes)
    phases = [v.load(panel, offset) for offset in offsets]
    sums = [[cgutils.alloca_once_value(builder, phase) for phase in phases] for _ in range(_ROWS)]
    with cgutils.for_range(builder, columns) as loop:
        inputs = v.advance(x, builder.mul(loop.index, columns.type(_ROWS)))
        line = v.advance(panel, builder.mul(loop.index, columns.type(offsets.stop)))
        frequencies = [v.load(line, offsets.stop + offset) for offset in offsets]
        for row, slots in enumerate(sums):
            value = v.broadcast(inputs, row)
            for slot, frequency in zip(slots, frequencies, strict=True):
                builder.store(v.multiply_add(value, frequency, builder.load(slot)), slot)
    return [[builder.load(slot) for slot in slots] for slots in sums]


def _pointers(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Vectors, list]:
    """Arguments come as (array, offset) pairs: a numba view per tile would cost too much."""
    itemsize = signature.args[0].dtype.bitwidth // 8
    v = Vectors(builder, itemsize, TILE.lanes(itemsize))
    return v, [
        v.advance(context.make_array(kind)(context, builder, arguments[i]).data, arguments[i + 1])
        for i, kind in enumerate(signature.args)
        if isinstance(kind, types.Array)
    ]


@_inlined
def _forward(
    _: Any, x: Any, x_at: Any, panels: Any, panel_at: Any, coef: Any, coef_at: Any,
    sums: Any, sums_at: Any, kept: Any, kept_at: Any, columns: Any, fourier: Any,
) -> Any:  # fmt: skip
    """Make one tile of features, keep it, and add its share to the rows' margin sums."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        v, (x, panel, coef, sums, kept) = _pointers(context, builder, signature, arguments)
        tile = _project(v, x, panel, arguments[-2])

        def finish(activate: Callable[[list[Any]], list[Any]]) -> None:
            # The later rows wait in memory, which leaves the earlier ones enough registers.
            half = _ROWS // 2
            for place, value in enumerate(chain(*tile[half:]), half * TILE.vectors):
                v.store(value, kept, place * v.lanes)
            for first in (0, half):
                v.fence()
                places = range(first * TILE.vectors, (first + half) * TILE.vectors)
                waiting = (v.load(kept, place * v.lanes) for place in places)
                features = activate(list(waiting if first else chain(*tile[:half])))
                for place, feature in zip(places, features, strict=True):
                    row, i = divmod(place, TILE.vectors)
                    if i == 0:
                        total = v.load(sums, row * v.lanes)
                    v.store(feature, kept, place * v.lanes)
                    total = v.multiply_add(feature, v.load(coef, i * v.lanes), total)
                    if i == TILE.vectors - 1:
                        v.store(total, sums, row * v.lanes)

        with builder.if_else(arguments[-1]) as (cosine, relu):
            with cosine:
                finish(lambda values: _cosines(v, values))
            with relu:
                finish(lambda values: [v.positive_part(value) for value in values])

    pairs = [kind for array in (x, panels, coef, sums, kept) for kind in (array, types.intp)]
    return types.void(*pairs, types.intp, types.boolean), generate


@_inlined
def _backward(
    _: Any, kept: Any, kept_at: Any, changes: Any, changes_at: Any, gradient: Any, gradient_at: Any
) -> Any:
    """Add a kept tile, each row times its scalar's change, to a panel of the gradient."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        v, (kept, changes, gradient) = _pointers(context, builder, signature, arguments)
        totals = [v.load(gradient, i * v.lanes) for i in range(TILE.vectors)]
        for row in range(_ROWS):
            change = v.broadcast(changes, row)
            for i in range(TILE.vectors):
                feature = v.load(kept, (row * TILE.vectors + i) * v.lanes)
                totals[i] = v.multiply_add(change, feature, totals[i])
        for i, total in enumerate(totals):
            v.store(total, gradient, i * v.lanes)

    return types.void(kept, types.intp, changes, types.intp, gradient, types.intp), generate


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:  # No cache folder is writable.
        return numba.njit(nogil=True, error_model="numpy")(function)


@_compiled
def _aligned_zeros(count: int, like: Array) -> Array:
    """On a cache line's boundary, so that no vector straddles two lines."""
    space = np.zeros(count + 64, like.dtype)
    start = np.int64(-np.int64(space.ctypes.data) % 64) // like.itemsize
    return space[start : start + count]


@_compiled
def sweep(
    x: Array,
    panels: Array,
    fourier: bool,
    coef: Array,
    offset: float,
    tiles: int,
    logistic: bool,
    targets: Array,
    weights: Array,
    scalars: Array,
    margins: Array,
    gradient: Array,
) -> None:
    """Fill `margins`; unless `gradient` is empty, also renew `scalars` and add to `gradient`.

    `x` is (rows, d) float64, `panels` (count, 1 + d, width) with the phases first, and `coef`
    and `gradient` are count x width long. A block is `tiles` register tiles high.
    """
    rows, columns = x.shape
    count, _, width = panels.shape
    lanes = _VECTOR_BYTES // panels.itemsize
    block, area = tiles * _ROWS, _ROWS * width
    learning = gradient.size > 0
    inputs = _aligned_zeros(block * columns, panels)
    sums = _aligned_zeros(block * lanes, panels)
    changes = _aligned_zeros(block, panels)
    near_coef = _aligned_zeros(count * width, panels)
    recent = _aligned_zeros(count * width, panels)
    kept_stride = tiles * area if learning else 0
    kept = _aligned_zeros(count * kept_stride + tiles * area, panels)
    for j in range(count * width):
        near_coef[j] = coef[j]
    unflushed = 0

    # One more round than there are blocks takes the last block's features into the gradient.
    for start in range(0, rows + block if learning else rows, block):
        height = min(block, rows - start)
        for i in range(height):
            at = (i // _ROWS) * _ROWS * columns + i % _ROWS
            for j in range(columns):
                inputs[at + j * _ROWS] = x[start + i, j]
        sums[:] = 0
        for panel in range(count):
            panel_at, coef_at = panel * (columns + 1) * width, panel * width
            for tile in range(tiles):
                first, kept_at = tile * _ROWS, panel * kept_stride + tile * area
                if learning:
                    _backward(kept, kept_at, changes, first, recent, coef_at)
                if first < height:
                    _forward(
                        inputs, first * columns, panels, panel_at, near_coef, coef_at,
                        sums, first * lanes, kept, kept_at, columns, fourier,
                    )  # fmt: skip
        changes[:] = 0
        for i in range(height):
            row, margin = start + i, offset
            for lane in range(lanes):
                margin += sums[i * lanes + lane]
            margins[row] = margin
            if learning:
                y = targets[row]
                slope = -y / (1 + math.exp(y * margin)) if logistic else margin - y
                old = scalars[row]
                scalars[row] = weights[row] * slope
                changes[i] = scalars[row] - old
        unflushed += block
        if learning and (unflushed >= _FLUSH_ROWS or height <= 0):
            unflushed = 0
            for j in range(count * width):
                gradient[j] += recent[j]
                recent[j] = 0


def pack(frequencies: Array, phases: Array, dtype: type) -> Array:
    """(d, p) frequencies and p phases as panels, padded with zeros."""
    columns, features = frequencies.shape
    width = TILE.width(np.dtype(dtype).itemsize)
    count = -(-features // width)
    table: Array = np.zeros((columns + 1, count * width), dtype)
    table[0, :features], table[1:, :features] = phases, frequencies
    panels = _aligned_zeros(table.size, table).reshape(count, columns + 1, width)
    panels[...] = table.reshape(columns + 1, count, width).transpose(1, 0, 2)
    return panels


def tiles_per_block(columns: int) -> int:
    """A taller block reads the frequencies less often, but keeps more features."""
    return min(max(2, columns // 12), 16)
