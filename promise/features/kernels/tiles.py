"""The fused kernel's steps on one register tile, written as LLVM IR."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from promise.simd import Vectors, host_tile_shape

TILE = host_tile_shape()
_ROWS = TILE.rows
# Weight columns that one tile serves, on the way to the margins and on the way to the gradient.
MARGIN_COLUMNS, GRADIENT_COLUMNS = 2, 4
# The forms of a feature. The last takes inputs and frequencies as coarse.py rounds them.
RELU, COSINE, COARSE_COSINE = range(3)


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


_NESTED_SCALE, _A, _B, _C, _D, _E = _nested_cosine()
# 2 cos(2 pi u), to 5e-6: take `_SPAN` u, then square and add each term. A least-squares fit that
# began at the double-angle formula. It needs no spare register, so a whole tile goes at once.
_SPAN = 0.8551190255342551
_TERMS = -1.6674431186938683, -0.756760693537835, -2.0949828226651026, -1.9999957167680416
# What the kernel leaves out of each form, for callers to put back.
SCALES = {RELU: 1.0, COSINE: _NESTED_SCALE, COARSE_COSINE: 0.5}

# Typed loosely, as numba passes these functions a first argument that callers do not.
_inlined: Callable[[Any], Any] = intrinsic


def _squared_plus(v: Vectors, values: list[Any], term: float) -> list[Any]:
    return [v.in_order(v.multiply_add(x, x, v.constant(term))) for x in values]


def _coarse_cosines(v: Vectors, x: Any, panel: Any, depth: Any) -> list[Any]:
    """A tile's. The last of the panel's lines says how many high bits are whole turns."""
    tile = _project(v, x, panel, v.builder.sub(depth, depth.type(1)), v.add_pair_products)
    line = v.advance(panel, v.builder.mul(depth, depth.type(TILE.vectors * v.lanes)))
    dropped = [v.load(line, i * v.lanes) for i in range(TILE.vectors)]
    values = [v.low_bits(*pair, _SPAN) for row in tile for pair in zip(row, dropped, strict=True)]
    for term in _TERMS:
        values = _squared_plus(v, values, term)
    return values


def _cosines(v: Vectors, turns: list[Any]) -> list[Any]:
    """Several at once, so that their dependency chains overlap."""
    fractions = [v.builder.fsub(t, v.nearest_integer(t)) for t in turns]
    shifted = _squared_plus(v, fractions, _A)
    quartics = _squared_plus(v, _squared_plus(v, shifted, _B), _C)
    return [
        v.multiply_add(quartic, v.builder.fadd(p, v.constant(_D)), v.constant(_E))
        for quartic, p in zip(quartics, shifted, strict=True)
    ]


def _project(v: Vectors, x: Any, panel: Any, depth: Any, add: Callable) -> list[list[Any]]:
    """phase + x.W for one tile; `x` is (depth, rows) and `panel` (1 + depth, width)."""
    builder, offsets = v.builder, range(0, TILE.vectors * v.lanes, v.lanes)
    phases = [v.load(panel, offset) for offset in offsets]
    sums = [[cgutils.alloca_once_value(builder, phase) for phase in phases] for _ in range(_ROWS)]
    with cgutils.for_range(builder, depth) as loop:
        inputs = v.advance(x, builder.mul(loop.index, depth.type(_ROWS)))
        line = v.advance(panel, builder.mul(loop.index, depth.type(offsets.stop)))
        frequencies = [v.load(line, offsets.stop + offset) for offset in offsets]
        for row, slots in enumerate(sums):
            value = v.broadcast(inputs, row)
            for slot, frequency in zip(slots, frequencies, strict=True):
                builder.store(add(value, frequency, builder.load(slot)), slot)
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
def forward(
    _: Any, x: Any, x_at: Any, panels: Any, panel_at: Any, coef: Any, coef_at: Any,
    sums: Any, sums_at: Any, kept: Any, kept_at: Any, depth: Any, form: Any,
) -> Any:  # fmt: skip
    """Make one tile of features, keep it, and add its share to the rows' margin sums."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        v, (x, panel, coef, sums, kept) = _pointers(context, builder, signature, arguments)
        depth, form = arguments[-2:]

        def keep(features: list[Any], first_row: int) -> None:
            for place, feature in enumerate(features, first_row * TILE.vectors):
                row, i = divmod(place, TILE.vectors)
                if i == 0:
                    total = v.load(sums, row * v.lanes)
                v.store(feature, kept, place * v.lanes)
                total = v.multiply_add(feature, v.load(coef, i * v.lanes), total)
                if i == TILE.vectors - 1:
                    v.store(total, sums, row * v.lanes)

        def in_halves(activate: Callable[[list[Any]], list[Any]]) -> None:
            # The later rows wait in memory, which leaves the earlier ones enough registers.
            tile, half = _project(v, x, panel, depth, v.multiply_add), _ROWS // 2
            later = range(half * TILE.vectors, _ROWS * TILE.vectors)
            for place, value in zip(later, chain(*tile[half:]), strict=True):
                v.store(value, kept, place * v.lanes)
            v.fence()
            keep(activate(list(chain(*tile[:half]))), 0)
            v.fence()
            keep(activate([v.load(kept, place * v.lanes) for place in later]), half)

        def when(chosen: int) -> Any:
            return builder.if_then(builder.icmp_signed("==", form, form.type(chosen)))

        with when(RELU):
            in_halves(lambda values: [v.positive_part(value) for value in values])
        with when(COSINE):
            in_halves(lambda turns: _cosines(v, turns))
        if v.itemsize == 4:
            with when(COARSE_COSINE):
                keep(_coarse_cosines(v, x, panel, depth), 0)

    pairs = [kind for array in (x, panels, coef, sums, kept) for kind in (array, types.intp)]
    return types.void(*pairs, types.intp, types.intp), generate


@_inlined
def backward(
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


@_inlined
def forward_columns(
    _: Any, kept: Any, kept_at: Any, coef: Any, coef_at: Any, sums: Any, sums_at: Any,
    panels: Any, kept_stride: Any, coef_stride: Any,
) -> Any:  # fmt: skip
    """Add a tile's kept features in several panels to its margin sums, (columns, rows, lanes)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        v, (kept, coef, sums) = _pointers(context, builder, signature, arguments)
        panels, kept_stride, coef_stride = arguments[-3:]
        with _accumulating(v, sums, MARGIN_COLUMNS * _ROWS, panels) as (panel, add):
            features = v.advance(kept, builder.mul(panel, kept_stride))
            weights = v.advance(coef, builder.mul(panel, coef_stride))
            for i in range(TILE.vectors):
                factors = [
                    v.load(weights, (column * TILE.vectors + i) * v.lanes)
                    for column in range(MARGIN_COLUMNS)
                ]
                for row in range(_ROWS):
                    feature = v.load(features, (row * TILE.vectors + i) * v.lanes)
                    for column, factor in enumerate(factors):
                        add(column * _ROWS + row, feature, factor)

    pairs = [kind for array in (kept, coef, sums) for kind in (array, types.intp)]
    return types.void(*pairs, types.intp, types.intp, types.intp), generate


@_inlined
def backward_columns(
    _: Any, kept: Any, kept_at: Any, changes: Any, changes_at: Any,
    gradient: Any, gradient_at: Any, rows: Any, changes_stride: Any,
) -> Any:  # fmt: skip
    """Add a panel's kept rows to several columns of the gradient, (columns, width)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        v, (kept, changes, gradient) = _pointers(context, builder, signature, arguments)
        rows, changes_stride = arguments[-2:]
        with _accumulating(v, gradient, GRADIENT_COLUMNS * TILE.vectors, rows) as (row, add):
            line = v.advance(kept, builder.mul(row, row.type(TILE.vectors * v.lanes)))
            features = [v.load(line, i * v.lanes) for i in range(TILE.vectors)]
            for column in range(GRADIENT_COLUMNS):
                change = v.broadcast(v.advance(changes, builder.mul(row, changes_stride)), column)
                for i, feature in enumerate(features):
                    add(column * TILE.vectors + i, change, feature)

    pairs = [kind for array in (kept, changes, gradient) for kind in (array, types.intp)]
    return types.void(*pairs, types.intp, types.intp), generate


@contextmanager
def _accumulating(v: Vectors, totals: Any, count: int, turns: Any) -> Iterator[tuple[Any, Any]]:
    """A loop that holds `count` vectors of `totals` in registers, and adds products to them."""
    builder = v.builder
    slots = [cgutils.alloca_once_value(builder, v.load(totals, i * v.lanes)) for i in range(count)]

    def add(place: int, a: Any, b: Any) -> None:
        builder.store(v.multiply_add(a, b, builder.load(slots[place])), slots[place])

    with cgutils.for_range(builder, turns) as loop:
        yield loop.index, add
    for i, slot in enumerate(slots):
        v.store(builder.load(slot), totals, i * v.lanes)


@_inlined
def call_piece(
    _: Any, margins: Any, margins_at: Any, targets: Any, targets_at: Any,
    gradients: Any, gradients_at: Any, outputs: Any, setting: Any, address: Any,
) -> Any:  # fmt: skip
    """Call a loss's compiled piece by its address, so that one cached kernel serves every loss."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        operands = [*_pointers(context, builder, signature, arguments)[1], *arguments[-3:-1]]
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(builder.inttoptr(arguments[-1], kind.as_pointer()), operands)

    pairs = [kind for array in (margins, targets, gradients) for kind in (array, types.intp)]
    return types.void(*pairs, types.intp, types.float64, types.intp), generate
