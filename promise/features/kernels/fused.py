"""Features, margins and gradient in one sweep, with no feature matrix in memory.

Frequencies are packed in panels of one register tile's width. A block of rows meets each panel
in turn: a tile starts from the phases, accumulates over the inputs, takes the cosine in
registers and goes into the margins. A row's scalars are known only after the last panel, so the
block's features are kept, and they join the gradient while the next block overwrites them.
Several weight columns read the kept features again, a strip of panels at a time.
"""

import numpy as np

from promise.compiler import compiled
from promise.features.kernels.coarse import INPUT_STEPS
from promise.features.kernels.tiles import (
    COARSE_COSINE,
    GRADIENT_COLUMNS,
    MARGIN_COLUMNS,
    TILE,
    backward,
    backward_columns,
    call_piece,
    forward,
    forward_columns,
)
from promise.rows.blocks import Array

_ROWS, _VECTOR_BYTES = TILE.rows, TILE.vector_bytes
# Rows summed in the kernel's own precision before the sum moves to float64.
_FLUSH_ROWS = 512
# Panels whose features are still in the nearest cache when the columns read them.
_STRIP = 8


@compiled
def _aligned_zeros(count: int, like: Array) -> Array:
    """On a cache line's boundary, so that no vector straddles two lines."""
    space = np.zeros(count + 64, like.dtype)
    start = np.int64(-np.int64(space.ctypes.data) % 64) // like.itemsize
    return space[start : start + count]


@compiled
def _place_row(
    x: Array, row: int, inputs: Array, halves: Array, place: int, depth: int, form: int
) -> None:
    """Into a block's tiles, which are (depth, rows). `halves` is `inputs` seen as int16."""
    at = (place // _ROWS) * _ROWS * depth + place % _ROWS
    if form == COARSE_COSINE:
        for j in range(x.shape[1]):
            halves[2 * (at + j // 2 * _ROWS) + j % 2] = np.rint(x[row, j] * INPUT_STEPS)
    else:
        for j in range(depth):
            inputs[at + j * _ROWS] = x[row, j]


@compiled
def sweep(
    x: Array,
    order: Array,
    starts: Array,
    panels: Array,
    form: int,
    coef: Array,
    scale: float,
    tiles: int,
    piece: tuple[int, float, int],
    targets: Array,
    weights: Array,
    scalars: Array,
    margins: Array,
    gradient: Array,
) -> None:
    """Add to `margins`; unless `gradient` is empty, also renew `scalars` and add to `gradient`.

    `x` is (rows, d) float64, and region r has the rows `order[starts[r]:starts[r + 1]]`.
    `panels` is (regions, count, 1 + d, width), phases first. `coef` and `gradient` are (columns,
    regions, features), and only `coef` is multiplied by `scale`. A block is `tiles` register
    tiles high. `piece` is the loss's outputs, parameter and address.
    """
    regions, count, depth, width = panels.shape
    columns, _, features = coef.shape
    depth -= 1
    outputs, setting, address = piece
    lanes = _VECTOR_BYTES // panels.itemsize
    block, area = tiles * _ROWS, _ROWS * width
    learning, alone = gradient.size > 0, columns == 1
    padded = 1 if alone else -(-columns // GRADIENT_COLUMNS) * GRADIENT_COLUMNS
    inputs = _aligned_zeros(block * depth, panels)
    halves = inputs.view(np.int16)
    sums = _aligned_zeros(block * padded * lanes, panels)
    # `forward` always adds to one column's sums, which several columns have no use for.
    tile_sums = sums if alone else _aligned_zeros(block * lanes, panels)
    changes = _aligned_zeros(block * padded, panels)
    near_coef = _aligned_zeros(count * padded * width, panels)
    recent = _aligned_zeros(count * padded * width, panels)
    kept_panels = count if learning else 1 if alone else _STRIP
    kept = _aligned_zeros(kept_panels * tiles * area, panels)
    gradients = np.empty(columns)
    # A loss has one target a row; the quadratic of a Hessian product has one for each column.
    target_stride = 1 if targets.shape[1] == columns else 0

    for region in range(regions):
        low, high = starts[region], starts[region + 1]
        if low == high:
            continue
        for panel in range(count):
            for column in range(columns):
                at = (panel * padded + column) * width
                for j in range(min(width, features - panel * width)):
                    near_coef[at + j] = coef[column, region, panel * width + j] * scale
        unflushed = 0

        # One more round than there are blocks takes the last block's features into the gradient.
        for start in range(low, high + block if learning else high, block):
            height = min(block, high - start)
            for i in range(height):
                _place_row(x, order[start + i], inputs, halves, i, depth, form)
            sums[:] = 0
            returning, place = learning and start > low, 0
            for panel in range(count):
                panel_at = (region * count + panel) * (depth + 1) * width
                coef_at, block_at = panel * padded * width, place * tiles * area
                if returning and not alone:
                    for column in range(0, columns, GRADIENT_COLUMNS):
                        at = coef_at + column * width
                        backward_columns(kept, block_at, changes, column, recent, at, block, padded)
                for tile in range(tiles):
                    first, kept_at = tile * _ROWS, block_at + tile * area
                    if returning and alone:
                        backward(kept, kept_at, changes, first, recent, coef_at)
                    if first < height:
                        forward(
                            inputs, first * depth, panels, panel_at, near_coef, coef_at,
                            tile_sums, first * lanes, kept, kept_at, depth, form,
                        )  # fmt: skip
                if not alone and (panel % _STRIP == _STRIP - 1 or panel == count - 1):
                    back = panel % _STRIP
                    for first in range(0, height, _ROWS):
                        for column in range(0, columns, MARGIN_COLUMNS):
                            forward_columns(
                                kept, block_at - back * tiles * area + first * width,
                                near_coef, coef_at + (column - back * padded) * width,
                                sums, (first * padded + column * _ROWS) * lanes,
                                back + 1, tiles * area, padded * width,
                            )  # fmt: skip
                place = place + 1 if place + 1 < kept_panels else 0

            changes[:] = 0
            for i in range(height):
                row = order[start + i]
                for column in range(columns):
                    at = ((i - i % _ROWS) * padded + column * _ROWS + i % _ROWS) * lanes
                    margin = margins[row, column]
                    for lane in range(lanes):
                        margin += sums[at + lane]
                    margins[row, column] = margin
                if not learning:
                    continue
                for column in range(0, columns, outputs):
                    call_piece(
                        margins, row * columns + column,
                        targets, row * targets.shape[1] + column * target_stride,
                        gradients, column, outputs, setting, address,
                    )  # fmt: skip
                for column in range(columns):
                    old = scalars[row, column]
                    scalars[row, column] = weights[row] * gradients[column]
                    changes[i * padded + column] = scalars[row, column] - old

            unflushed += block
            if learning and (unflushed >= _FLUSH_ROWS or height <= 0):
                unflushed = 0
                for panel in range(count):
                    for column in range(columns):
                        at = (panel * padded + column) * width
                        for j in range(min(width, features - panel * width)):
                            gradient[column, region, panel * width + j] += recent[at + j]
                recent[:] = 0


@compiled
def write(
    x: Array, order: Array, starts: Array, panels: Array, form: int, factors: Array, out: Array
) -> None:
    """Each row's own features, times its factor, into the float32 `out`. The rest is `sweep`'s."""
    regions, count, depth, width = panels.shape
    depth -= 1
    inputs, kept = _aligned_zeros(_ROWS * depth, panels), _aligned_zeros(_ROWS * width, panels)
    coef, sums = _aligned_zeros(width, panels), _aligned_zeros(_ROWS * width, panels)
    halves = inputs.view(np.int16)
    for region in range(regions):
        for start in range(starts[region], starts[region + 1], _ROWS):
            height = min(_ROWS, starts[region + 1] - start)
            for i in range(height):
                _place_row(x, order[start + i], inputs, halves, i, depth, form)
            for panel in range(count):
                at, first = (region * count + panel) * (depth + 1) * width, panel * width
                forward(inputs, 0, panels, at, coef, 0, sums, 0, kept, 0, depth, form)
                for i in range(height):
                    row = np.uint64(order[start + i])
                    factor, made = factors[row], np.uint64(i * width)
                    for j in range(np.uint64(min(width, out.shape[1] - first))):
                        out[row, np.uint64(first) + j] = factor * kept[made + j]


def pack(lines: Array, regions: int) -> Array:
    """(lines, regions * p) as panels, padded with zeros."""
    features, width = lines.shape[1] // regions, TILE.width(lines.itemsize)
    count = -(-features // width)
    table = np.zeros((len(lines), regions, count * width), lines.dtype)
    table[:, :, :features] = lines.reshape(len(lines), regions, features)
    panels = _aligned_zeros(table.size, table).reshape(regions, count, len(lines), width)
    panels[...] = table.reshape(len(lines), regions, count, width).transpose(1, 2, 0, 3)
    return panels


def tiles_per_block(depth: int, columns: int, form: int) -> int:
    """A taller block reads the frequencies and the weights less often, but keeps more features."""
    least = 4 if form == COARSE_COSINE else 2
    return min(max(least, (depth + 4 * (columns - 1)) // 12), 16)
