"""A forest's leaves as features: a row has a 1 for the leaf that it reaches in each tree."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from promise.encoding.scalings.base import Scaling
from promise.features.base import FeatureMap, Moments, Visit
from promise.losses.base import Labels
from promise.plain_data import stored
from promise.rows.blocks import Array, Matrix
from promise.rows.source import RowSource
from promise.trees.forest import Forest

# The leaves of so many rows times trees stay in cache between the margins and the gradient.
_CACHED_LEAVES, _LEAST_ROWS = 2**20, 2048
# A walk, a lookup and an addition cost a row about as much as this many multiply-adds a leaf.
_WORK_PER_LEAF = 1.0


@stored("Trees")
@dataclass(frozen=True)
class Trees(FeatureMap):
    """A coefficient is added to its leaf's value, so a penalty pulls towards the boosted values.

    A trained model's base model has absorbed them. Its map has no trees, and one feature of 0.
    """

    kind = "trees"
    layout = "compact"
    scaling = "none"
    dtype = np.float32

    count: int = 1
    forest: Forest = field(default_factory=lambda: Forest.empty(1))

    @classmethod
    def restored(cls, arrays: dict[str, Array]) -> FeatureMap:
        return cls()

    @staticmethod
    def row_work(values: float, count: int, columns: int) -> float:
        return _WORK_PER_LEAF * count * (1 + columns) / 2

    def moments(self, scaling: Scaling, source: RowSource, intercept: bool) -> Moments:
        shares = np.full(self.count, max(len(self.forest.roots), 1) / self.count)
        return Moments(np.zeros(self.count), shares, shares)

    def transform(self, x: Matrix) -> Matrix:
        trees, rows = len(self.forest.roots), x.shape[0]
        if not trees:
            return np.zeros((rows, 1))
        reached, firsts = self.forest.predictor.reached(_dense(x))
        columns = (reached[:, :rows].T + firsts[:-1].astype(np.int32)).ravel()
        parts = np.ones(len(columns), np.float32), columns, trees * np.arange(rows + 1)
        return sparse.csr_array(parts, (rows, self.count))

    def margins(self, x: Matrix, coef: Array, base: Array) -> Array:
        margins = np.zeros((x.shape[0], len(coef))) + base
        if len(self.forest.roots):
            self.forest.predictor.add_to(margins, _dense(x), np.ascontiguousarray(coef.T))
        return margins

    def visit(self, x: Matrix, coef: Array, base: Array, labels: Labels, old: Array) -> Visit:
        if not len(self.forest.roots):
            return super().visit(x, coef, base, labels, old)
        from promise.trees.walk import add_all_reached, sum_by_leaf

        margins, scalars = np.zeros(old.shape) + base, np.empty_like(old)
        values, change = np.array(coef.T, np.float32, order="C"), np.zeros(coef.T.shape)
        height = max(_LEAST_ROWS, _CACHED_LEAVES // len(self.forest.roots) // 512 * 512)
        for start in range(0, len(margins), height):
            rows = slice(start, start + height)
            reached, firsts = self.forest.predictor.reached(_dense(x[rows]))
            add_all_reached(reached, firsts, values, margins[rows])
            gradients = labels.function.derivative(margins[rows], labels.targets[rows])
            scalars[rows] = labels.weights[rows, None] * gradients
            moves = np.subtract(scalars[rows], old[rows], dtype=np.float64)
            sum_by_leaf(reached, firsts, moves, change)
        return Visit(margins, scalars, change.T)


def _dense(x: Matrix) -> Array:
    return x if isinstance(x, np.ndarray) else x.toarray()
