"""What optimizers and preconditioners may ask about the rows, wherever those are."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias, TypeVar

import numpy as np

from promise.oracle.objective import Objective
from promise.oracle.shard import Evaluation, GradientSums, Shard, total
from promise.rows.blocks import Array, Split
from promise.rows.sampling import Orders, Selection
from promise.rows.source import RowSource

PerRow = TypeVar("PerRow")
Answer = TypeVar("Answer")
Question: TypeAlias = Callable[[Shard, Selection, PerRow], Answer]
# Makes one answer of consecutive parts' answers. It may be given its own results again.
Merge: TypeAlias = Callable[[list[Answer]], Answer]


class Oracle(ABC):
    """Adds up what shards compute. A subclass only decides where they run."""

    def __init__(self, objective: Objective, source: RowSource):
        self.objective, self._source = objective, source
        self._orders = Orders(source.chunk_sizes("train"))

    @abstractmethod
    def ask(
        self, question: Question[PerRow, Answer], selection: Selection, per_row: PerRow
    ) -> list[Answer]:
        """The answers for consecutive parts of `selection`, each given its part of `per_row`."""

    def merged(
        self,
        merge: Merge[Answer],
        question: Question[PerRow, Answer],
        selection: Selection,
        per_row: PerRow,
    ) -> Answer:
        """The answers as one. A cluster merges some on their way here."""
        return merge(self.ask(question, selection, per_row))

    @abstractmethod
    def close(self) -> None: ...

    def expect(self, selection: Selection) -> None:  # noqa: B027
        """Its row numbers will be wanted after the next question."""

    def rows(self, split: Split) -> int:
        return sum(self._source.chunk_sizes(split))

    def row_numbers(self, selection: Selection) -> Array:
        return self._orders.of(selection.key).row_numbers(selection.spans)

    def gradient(self, selection: Selection, w: Array, old: Array | None = None) -> GradientSums:
        return self.merged(GradientSums.joined, partial(Shard.gradient, w=w), selection, old)

    def evaluate(self, selection: Selection, w: Array) -> Evaluation:
        return self.merged(Evaluation.joined, partial(Shard.evaluate, w=w), selection, None)

    def hessian(self, selection: Selection, w: Array) -> "SampledHessian":
        curvatures = np.concatenate(self.ask(partial(Shard.curvatures, w=w), selection, None))
        return SampledHessian(self, selection, curvatures / len(curvatures))


@dataclass(frozen=True)
class SampledHessian:
    """The mean Hessian H of a sample's losses, without the penalty.

    `curvatures` are u_i loss''_i / b_H, (rows, columns). For one column H = X'X, where row i of X
    is sqrt(pooled_i) a_i. Several columns can share that X'X, each times its own scale.
    """

    oracle: Oracle
    sample: Selection
    curvatures: Array

    @property
    def objective(self) -> Objective:
        return self.oracle.objective

    @cached_property
    def diagonal(self) -> Array:
        """Each margin's own curvature."""
        return self.objective.loss.quadratic.diagonal(self.curvatures)

    @cached_property
    def pooled(self) -> Array:
        return self.diagonal.mean(axis=1)

    @cached_property
    def scales(self) -> Array:
        return self.diagonal.sum(axis=0) / (self.pooled.sum() or 1.0)

    def times(self, v: Array) -> Array:
        question = partial(Shard.hessian_product, v=v)
        return self.oracle.merged(total, question, self.sample, self.curvatures)

    def total(self, question: Question[Array, Array]) -> Array:
        """About X."""
        return self.oracle.merged(total, question, self.sample, self.pooled)


class LocalOracle(Oracle):
    """Computes in this process."""

    def __init__(self, objective: Objective, source: RowSource, room_bytes: float = math.inf):
        super().__init__(objective, source)
        self._shard = Shard(objective, source, room_bytes)

    def ask(
        self, question: Question[PerRow, Answer], selection: Selection, per_row: PerRow
    ) -> list[Answer]:
        return [question(self._shard, selection, per_row)]

    def close(self) -> None:
        self._shard.close()
