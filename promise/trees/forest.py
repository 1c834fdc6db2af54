"""Decision trees as flat arrays, as the model file holds them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from promise.plain_data import stored
from promise.rows.blocks import Array

if TYPE_CHECKING:
    from promise.trees.predictor import Predictor


@stored("Forest")
@dataclass(frozen=True)
class Forest:
    """Nodes of all trees in one list, each tree from its entry in `roots` to the next.

    From node i a row goes to `children[i]`, or to the node after that if its value in
    `columns[i]` is above `thresholds[i]`. A leaf is its own child, with an infinite threshold,
    and has row `leaves[i]` of `values`.
    """

    roots: Array
    columns: Array
    thresholds: Array
    children: Array
    leaves: Array
    values: Array

    @classmethod
    def empty(cls, outputs: int) -> "Forest":
        none = np.empty(0, np.int32)
        return cls(none, none, np.empty(0), none, none, np.empty((0, outputs), np.float32))

    @classmethod
    def joined(cls, forests: Sequence["Forest"], factor: float = 1.0) -> "Forest":
        nodes = np.cumsum([0, *(len(forest.columns) for forest in forests)])
        leaves = np.cumsum([0, *(len(forest.values) for forest in forests)])

        def numbered(name: str, firsts: Array) -> Array:
            parts = [getattr(f, name) + first for f, first in zip(forests, firsts, strict=False)]
            return np.concatenate(parts).astype(np.int32)

        return cls(
            roots=numbered("roots", nodes),
            columns=numbered("columns", 0 * nodes),
            thresholds=np.concatenate([forest.thresholds for forest in forests]),
            children=numbered("children", nodes),
            leaves=numbered("leaves", leaves),
            values=np.concatenate([forest.values for forest in forests]) * np.float32(factor),
        )

    @classmethod
    def restored(cls, arrays: dict[str, Array], prefix: str, inputs: int) -> "Forest":
        forest = cls(*(arrays[prefix + field.name] for field in fields(cls)))
        nodes, children = np.arange(len(forest.columns)), forest.children
        is_leaf = forest.thresholds == np.inf
        # The walk checks no bounds, and ends only if every step leads onward.
        onward = np.where(
            is_leaf, children == nodes, (nodes < children) & (children < len(nodes) - 1)
        )
        within = (
            _within(forest.roots, len(nodes))
            and _within(forest.columns, inputs)
            and _within(forest.leaves[is_leaf], len(forest.values))
        )
        if not (within and onward.all() and children.shape == is_leaf.shape == nodes.shape):
            raise ValueError("its trees do not fit together")
        return forest

    def arrays(self, prefix: str) -> dict[str, Array]:
        return {prefix + field.name: getattr(self, field.name) for field in fields(self)}

    def first(self, trees: int) -> "Forest":
        if trees >= len(self.roots):
            return self
        nodes = slice(int(self.roots[trees]))
        values = self.values[: np.count_nonzero(self.thresholds[nodes] == np.inf)]
        parts = (self.columns, self.thresholds, self.children, self.leaves)
        columns, thresholds, children, leaves = (part[nodes] for part in parts)
        return Forest(self.roots[:trees], columns, thresholds, children, leaves, values)

    def after(self, trees: int) -> "Forest":
        """Without its first so many."""
        skipped = self.first(trees)
        nodes, values = len(skipped.columns), len(skipped.values)
        parts = self.columns, self.thresholds, self.children - nodes, self.leaves - values
        columns, thresholds, children, leaves = (part[nodes:] for part in parts)
        roots = self.roots[trees:] - nodes
        return Forest(roots, columns, thresholds, children, leaves, self.values[values:])

    def make_monotone(self, signs: Array, weights: Array) -> None:
        """In place. `signs` go by column, and `weights` by row of `values`."""
        from promise.trees.monotone import make_monotone

        make_monotone(self.columns, self.children, self.leaves, signs, weights, self.values)

    def sums(self, x: Array) -> Array:
        """Over all trees, of the values of the leaves that each row reaches."""
        totals = np.zeros((len(x), self.values.shape[1]))
        if len(self.roots):
            self.predictor.add_to(totals, x, self.values)
        return totals

    def __getstate__(self) -> dict[str, Array]:
        return self.arrays("")

    @cached_property
    def predictor(self) -> "Predictor":
        from promise.trees.predictor import Predictor
        from promise.trees.walk import Nodes

        return Predictor(
            Nodes(self.roots, self.columns, self.thresholds, self.children, self.leaves)
        )


def _within(indices: Array, size: int) -> bool:
    return indices.ndim == 1 and bool(((indices >= 0) & (indices < size)).all())
