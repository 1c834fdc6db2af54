"""Binned rows down trees, a tile at a time. It is the hot loop of boosting and of scoring."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from promise.compiler import compiled
from promise.rows.blocks import Array

# A leaf's number fits a byte, and a tile's numbers stay in registers.
MOST_LEAVES, TILE = 256, 512


class Nodes(NamedTuple):
    """A forest's arrays but for its values."""

    roots: Array
    columns: Array
    thresholds: Array
    children: Array
    leaves: Array


class SplitLists(NamedTuple):
    """Each tree as the splits that made it, which all rows follow in step and with no branch.

    A tree's leaves are the entries from its place in `firsts` to the next, numbered from 0. All
    rows start in leaf 0. Each later leaf i takes those rows of the leaf `parents[i]` whose bin in
    `columns[i]` is above `cuts[i]`. It has row `leaves[i]` of the forest's values.
    """

    firsts: Array
    parents: Array
    columns: Array
    cuts: Array
    leaves: Array

    @property
    def trees(self) -> int:
        return len(self.firsts) - 1

    def followed_by(self, other: "SplitLists") -> "SplitLists":
        later = other._replace(firsts=other.firsts[1:] + self.firsts[-1])
        return SplitLists(*map(np.concatenate, zip(self, later, strict=True)))


def split_lists(forest: Nodes, firsts: Array, edges: Array) -> SplitLists:
    """For a forest whose thresholds are all among the `edges` of `Bins`."""
    bins = _bins_of(forest.columns, forest.thresholds, firsts, edges)
    return list_splits(forest.roots, forest.columns, bins, forest.children, forest.leaves)


@compiled
def _bins_of(columns: Array, thresholds: Array, firsts: Array, edges: Array) -> Array:
    bins = np.zeros(len(columns), np.int64)
    for node, column in enumerate(columns):
        if thresholds[node] < np.inf:
            bins[node] = np.searchsorted(
                edges[firsts[column] : firsts[column + 1]], thresholds[node]
            )
    return bins


@compiled
def list_splits(
    roots: Array, columns: Array, bins: Array, children: Array, leaves: Array
) -> SplitLists:
    """`bins` has each node's threshold as the last bin on its left."""
    size = (len(children) + len(roots)) // 2
    firsts, numbers = np.zeros(len(roots) + 1, np.int64), np.zeros(len(children), np.int64)
    parents, cuts = np.zeros(size, np.uint8), np.zeros(size, np.uint8)
    split_columns, rows = np.zeros(size, np.int32), np.zeros(size, np.int32)
    for tree in range(len(roots)):
        first, count = firsts[tree], 1
        for node in range(roots[tree], roots[tree + 1] if tree + 1 < len(roots) else len(children)):
            child, new = children[node], first + count
            if child == node:
                rows[first + numbers[node]] = leaves[node]
                continue
            parents[new], split_columns[new], cuts[new] = numbers[node], columns[node], bins[node]
            numbers[child], numbers[child + 1] = numbers[node], count
            count += 1
        firsts[tree + 1] = first + count
    return SplitLists(firsts, parents, split_columns, cuts, rows)


def _follow_typed(_: Any, tile: Any, parents: Any, columns: Any, cuts: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        tile, parents, columns, cuts, out = (
            context.make_array(kind)(context, builder, argument)
            for kind, argument in zip(signature.args, arguments, strict=True)
        )
        vector, index = ir.VectorType(ir.IntType(8), TILE), ir.IntType(64)
        first_lane = ir.Constant(ir.VectorType(ir.IntType(32), TILE), None)

        def everywhere(byte: Any) -> Any:
            one = builder.insert_element(vector(ir.Undefined), byte, ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, first_lane)

        shortfall = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 2), f"llvm.usub.sat.v{TILE}i8"
        )
        reached = cgutils.alloca_once_value(builder, vector(None))
        lines = builder.bitcast(tile.data, vector.as_pointer())
        with cgutils.for_range(builder, parents.nitems, start=index(1)) as loop:
            parent, column, cut = (
                builder.load(builder.gep(a.data, [loop.index])) for a in (parents, columns, cuts)
            )
            bins, old = builder.load(builder.gep(lines, [column]), align=1), builder.load(reached)
            # One comparison for both conditions, since comparisons are the scarce instruction.
            short = builder.call(shortfall, [everywhere(builder.add(cut, cut.type(1))), bins])
            stays = builder.or_(builder.xor(old, everywhere(parent)), short)
            moves = builder.icmp_unsigned("==", stays, vector(None))
            new = everywhere(builder.trunc(loop.index, ir.IntType(8)))
            builder.store(builder.select(moves, new, old), reached)
        builder.store(
            builder.load(reached), builder.bitcast(out.data, vector.as_pointer()), align=1
        )

    return types.void(tile, parents, columns, cuts, out), generate


# Writes the leaf of one tree for each row of a tile, which is (columns, TILE) bins.
_follow: Any = intrinsic(_follow_typed)


@compiled
def _empty_tile(columns: int) -> Array:
    """On whole cache lines: a load that straddles two takes twice as long."""
    room = np.zeros(columns * TILE + 64, np.uint8)
    skipped = -np.int64(room.ctypes.data) % 64
    return room[skipped : skipped + columns * TILE].reshape(columns, TILE)


@compiled
def _load_tile(tile: Array, codes: Array, start: int) -> int:
    count = min(TILE, codes.shape[1] - start)
    for column in range(len(codes)):
        into, source = tile[column], codes[column, start : start + count]
        for row in range(count):
            into[row] = source[row]
    return count


@compiled
def add_reached(reached: Array, values: Array, totals: Array) -> None:
    """Adds to each row's `totals` its leaf's row of one tree's `values`."""
    outputs, sums, own = np.uint64(values.shape[1]), totals.reshape(-1), values.reshape(-1)
    if outputs == 1:
        for row in range(len(sums)):
            sums[row] += own[reached[row]]
        return
    for row in range(np.uint64(len(totals))):
        into, leaf = row * outputs, np.uint64(reached[row]) * outputs
        for output in range(outputs):
            sums[into + output] += own[leaf + output]


@compiled
def add_binned(codes: Array, splits: SplitLists, values: Array, totals: Array) -> None:
    """Adds each row's leaves to its `totals`. `codes` is (columns, rows); `values` go by entry."""
    firsts, parents, columns, cuts, _ = splits
    tile, reached = _empty_tile(len(codes)), np.empty(TILE, np.uint8)
    for start in range(0, len(totals), TILE):
        sums = totals[start : start + _load_tile(tile, codes, start)]
        for tree in range(len(firsts) - 1):
            low, high = firsts[tree], firsts[tree + 1]
            _follow(tile, parents[low:high], columns[low:high], cuts[low:high], reached)
            add_reached(reached, values[low:high], sums)


@compiled
def find_leaves(codes: Array, splits: SplitLists, first: int, stop: int) -> Array:
    """(trees, whole tiles): the number of the leaf that each row from `first` reaches."""
    firsts, parents, columns, cuts, _ = splits
    tile = _empty_tile(len(codes))
    reached = np.empty((len(firsts) - 1, -((first - stop) // TILE) * TILE), np.uint8)
    for start in range(0, stop - first, TILE):
        _load_tile(tile, codes, first + start)
        for tree in range(len(reached)):
            low, high = firsts[tree], firsts[tree + 1]
            out = reached[tree, start : start + TILE]
            _follow(tile, parents[low:high], columns[low:high], cuts[low:high], out)
    return reached


@compiled
def add_all_reached(reached: Array, firsts: Array, values: Array, totals: Array) -> None:
    for tree in range(len(reached)):
        add_reached(reached[tree], values[firsts[tree] : firsts[tree + 1]], totals)


@compiled
def sum_by_leaf(reached: Array, firsts: Array, terms: Array, sums: Array) -> None:
    """Adds each row's `terms` to the `sums` of its leaf in every tree."""
    outputs, flat = np.uint64(terms.shape[1]), terms.reshape(-1)
    for tree in range(len(reached)):
        leaves, own = reached[tree], sums[firsts[tree] : firsts[tree + 1]].reshape(-1)
        if outputs == 1:
            for row in range(len(flat)):
                own[leaves[row]] += flat[row]
            continue
        for row in range(np.uint64(len(terms))):
            into, source = np.uint64(leaves[row]) * outputs, row * outputs
            for output in range(outputs):
                own[into + output] += flat[source + output]
