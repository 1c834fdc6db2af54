"""What optimizers and preconditioners may ask about the rows, wherever those are."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from promise.data.rows import Array, Matrix, stack
from promise.data.sampling import Orders, Selection
from promise.data.source import RowSource
from promise.features import Labels
from promise.losses import LOSSES
from promise.oracle.problem import Problem
from promise.oracle.shard import GradientSums, Shard, total
from promise.randomness import Key


class Oracle(ABC):
    """Adds up what shards compute. A subclass only decides where they run."""

    def __init__(self, problem: Problem, source: RowSource):
        self.problem = problem
        self.test_rows = sum(source.chunk_sizes("test"))
        self._orders = Orders(source.chunk_sizes("train"))

    @abstractmethod
    def map(self, method: str, selection: Selection, per_row: Any, *shared: Any) -> list[Any]:
        """A `Shard` method's results on consecutive parts of `selection` and of `per_row`."""

    @abstractmethod
    def close(self) -> None: ...

    def row_numbers(self, selection: Selection) -> Array:
        return self._orders.of(selection.key).row_numbers(selection.spans)

    def gradient(self, selection: Selection, w: Array, old: Array | None = None) -> GradientSums:
        scalars, changes, losses, zero_losses = zip(
            *self.map("gradient", selection, old, w), strict=True
        )
        return GradientSums(np.concatenate(scalars), total(changes), sum(losses), sum(zero_losses))

    def margins(self, selection: Selection, w: Array) -> tuple[Array, Labels]:
        margins, targets, weights = np.concatenate(self.map("margins", selection, None, w)).T
        return margins, Labels(self.problem.loss, targets, weights)

    def hessian(self, selection: Selection, w: Array) -> "SampledHessian":
        margins, labels = self.margins(selection, w)
        curvatures = labels.weights * LOSSES[labels.loss].curvature(margins)
        return SampledHessian(self, selection, curvatures / len(margins))


@dataclass(frozen=True)
class SampledHessian:
    """H = X'X: the mean Hessian of a sample's losses, without the penalty.

    `curvatures` are u_i loss''_i / b_H, so row i of X is sqrt(curvatures_i) a_i.
    """

    oracle: Oracle
    sample: Selection
    curvatures: Array

    def times(self, v: Array) -> Array:
        return total(self._parts("hessian_product", v))

    def sketch(self, key: Key, rank: int) -> Array:
        return total(self._parts("hessian_sketch", key, rank))

    def matrix(self) -> Array:
        return total(self._parts("hessian"))

    def diagonal(self) -> Array:
        return total(self._parts("hessian_diagonal"))

    def root(self) -> Matrix:
        return stack(self._parts("hessian_root"))

    def embedded_root(self, embedding: sparse.csr_array) -> Matrix:
        """Omega X, for Omega of shape (rank, b_H)."""
        weighted = sparse.csr_array(embedding.multiply(np.sqrt(self.curvatures)).T)
        return total(self.oracle.map("embedded_root", self.sample, weighted))

    def _parts(self, method: str, *shared: Any) -> list[Any]:
        return self.oracle.map(method, self.sample, self.curvatures, *shared)


class LocalOracle(Oracle):
    """Computes in this process."""

    def __init__(self, problem: Problem, source: RowSource):
        super().__init__(problem, source)
        self._shard = Shard(problem, source)

    def map(self, method: str, selection: Selection, per_row: Any, *shared: Any) -> list[Any]:
        return [getattr(self._shard, method)(selection, per_row, *shared)]

    def close(self) -> None:
        self._shard.close()
