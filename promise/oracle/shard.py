"""Sums over a selection of rows: all that a worker computes. It holds nothing but caches."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from promise.features.base import FeatureMap, Visit
from promise.losses.base import Labels, Loss
from promise.oracle.objective import Objective
from promise.rows.blocks import Array, Matrix, Rows, Split
from promise.rows.sampling import Selection
from promise.rows.source import RowSource
from promise.rows.streaming import RowStream

_ROOT_BLOCK_VALUES = 2**23
_BLOCK_VALUES = 2**20
_RECENT_BYTES = 32 * 2**20
# With less room than this, the three above shrink in proportion.
_AMPLE_BYTES = 512 * 2**20
# Sparse rows take far longer to gather than to use, so more of them are kept.
WHOLE_BATCH_BYTES = 256 * 2**20


class Block(NamedTuple):
    """Where some rows lie in a selection, their scaled values, their labels and their offsets.

    `null_losses` makes the null model's, once.
    """

    rows: slice
    x: Matrix
    labels: Labels
    offset: Array | None
    null_losses: Callable[[], Array]

    def base(self, intercept: Array) -> Array:
        return intercept[None, :] if self.offset is None else self.offset + intercept


class GradientSums(NamedTuple):
    """New scalars s, sum (s - old) a, and the summed loss at `w` and of the null model."""

    scalars: Array
    change: Array
    loss: float
    null_loss: float

    @classmethod
    def joined(cls, parts: Iterable["GradientSums"]) -> "GradientSums":
        scalars, changes, losses, null_losses = zip(*parts, strict=True)
        return cls(np.concatenate(scalars), total(changes), sum(losses), sum(null_losses))


class Evaluation(NamedTuple):
    """For each row. The losses are (rows, candidates), and not yet weighted."""

    losses: Array
    null_losses: Array
    verdicts: Array
    targets: Array
    weights: Array

    @classmethod
    def joined(cls, parts: Iterable["Evaluation"]) -> "Evaluation":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def mean_losses(self) -> Array:
        return self.weights @ self.losses / (self.weights.sum() or 1.0)


class Shard:
    """A question is a function of a shard, a selection and values for its rows, or a partial one.

    Those that every run asks are methods. A preconditioner brings its own, built on `roots`.
    Caches and blocks shrink to keep within `room_bytes`.
    """

    def __init__(self, objective: Objective, source: RowSource, room_bytes: float = math.inf):
        self.objective, self._source, self._room_bytes = objective, source, room_bytes
        self._share = min(1.0, room_bytes / _AMPLE_BYTES)
        self._loss, self._layout = objective.loss, objective.layout
        exact = objective.features
        self._features = exact.coarsened(objective.rounding) if objective.rounding else exact
        self._null = self._layout.weights(objective.null_weights()).intercept
        self._streams: dict[Split, RowStream] = {}
        self._recent: dict[Split, tuple[Selection, list[Block]]] = {}

    @cached_property
    def has_sparse_features(self) -> bool:
        if not (self.objective.features.is_identity and self._source.summary.sparse):
            return False
        return self.objective.scaling.keeps_sparse(sparse.csr_array((1, self._layout.features)))

    def close(self) -> None:
        self._recent.clear()
        for stream in self._streams.values():
            stream.close()

    def gradient(self, selection: Selection, old: Array | None, w: Array) -> GradientSums:
        shape, dtype = (selection.rows, self._layout.columns), self.objective.features.dtype
        scalars: Array = np.zeros(shape, dtype) if old is None else old.copy()
        change, loss, null_loss = np.zeros(len(w)), 0.0, 0.0
        for block in self.blocks(selection):
            labels = block.labels
            visit = self._visit(block, w, scalars[block.rows], change)
            scalars[block.rows] = visit.scalars
            loss += labels.weights @ self._loss.value(visit.margins, labels.targets).sum(axis=1)
            null_loss += labels.weights @ block.null_losses().sum(axis=1)
        return GradientSums(scalars, change, float(loss), float(null_loss))

    def evaluate(self, selection: Selection, _: None, w: Array) -> Evaluation:
        features = self.objective.features if selection.split == "test" else self._features

        def of(block: Block) -> Evaluation:
            margins, (_, targets, weights) = self._margins(features, block, w), block.labels
            losses, verdicts = self._loss.value(margins, targets), self._loss.verdicts(margins)
            return Evaluation(losses, block.null_losses(), verdicts, targets[:, 0], weights)

        return Evaluation.joined(map(of, self.blocks(selection)))

    def curvatures(self, selection: Selection, _: None, w: Array) -> Array:
        """u_i loss''_i, (rows, columns)."""

        def of(block: Block) -> Array:
            margins, (_, targets, weights) = self._margins(self._features, block, w), block.labels
            return weights[:, None] * self._loss.curvature(margins, targets)

        return np.concatenate([of(block) for block in self.blocks(selection)])

    def hessian_product(self, selection: Selection, curvatures: Array, v: Array) -> Array:
        """H v, which is the gradient at v of the quadratic with these curvatures."""
        product = np.zeros(len(v))
        for block in self.blocks(selection):
            own = curvatures[block.rows]
            labels = Labels(self._loss.quadratic, own, np.ones(len(own)))
            zeros: Array = np.zeros(own.shape, self.objective.features.dtype)
            self._visit(block._replace(labels=labels, offset=None), v, zeros, product)
        return product

    def roots(self, selection: Selection, curvatures: Array) -> Iterator[tuple[slice, Matrix]]:
        """X, a few rows at a time: row i is sqrt(curvatures_i) a_i, sparse where a_i is."""
        features, constant = self._features, self._layout.intercept_scale
        values = int(self._share * _ROOT_BLOCK_VALUES)
        for rows, x, *_ in self.blocks(selection):
            stays_sparse = sparse.issparse(x) and features.is_identity
            height = x.shape[0] if stays_sparse else values // (features.count + 1) or 1
            for start in range(0, x.shape[0], height):
                some = x[start : start + height]
                part = slice(rows.start + start, rows.start + start + some.shape[0])
                yield part, features.root(some, np.sqrt(curvatures[part]), constant)

    def blocks(self, selection: Selection) -> Iterator[Block]:
        """Lanczos steps, whole batches and test points ask for the same rows again and again."""
        previous, blocks = self._recent.get(selection.split, (None, []))
        if selection == previous:
            yield from blocks
            return
        self._recent.pop(selection.split, None)
        blocks, start, size = [], 0, 0
        for rows in self._rows(selection):
            x = self.objective.scaling.apply(rows.x)
            offset = None if rows.offset is None else rows.offset.reshape(len(rows), -1)
            labels = self.objective.labels(rows)
            null = partial(_null_losses, self._loss, self._null, labels.targets, offset)
            block = Block(slice(start, start + len(rows)), x, labels, offset, cache(null))
            start, size = start + len(rows), size + Rows(x, rows.y, offset=offset).nbytes
            most = self._share * _RECENT_BYTES
            if sparse.issparse(x) and selection.key is None:
                most = max(most, min(2 * WHOLE_BATCH_BYTES, self._room_bytes / 3))
            blocks = [*blocks, block] if size <= most else []
            yield block
        if blocks:
            self._recent[selection.split] = selection, blocks

    def _rows(self, selection: Selection) -> Iterator[Rows]:
        if selection.split not in self._streams:
            room = self._room_bytes * (0.5 if selection.split == "train" else 0.125)
            self._streams[selection.split] = RowStream(self._source, selection.split, room)
        values = int(self._share * _BLOCK_VALUES)
        for rows in self._streams[selection.split].blocks(selection):
            fills = sparse.issparse(rows.x) and not self.objective.scaling.keeps_sparse(rows.x)
            height = max(1, values // max(self._layout.columns, fills * rows.x.shape[1]))
            for start in range(0, len(rows), height):
                yield rows if len(rows) <= height else rows[start : start + height]

    def _margins(self, features: FeatureMap, block: Block, w: Array) -> Array:
        coef, intercept = self._layout.weights(w)
        if not coef.any():
            return np.broadcast_to(block.base(intercept), (block.x.shape[0], len(coef)))
        return features.margins(block.x, coef, block.base(intercept))

    def _visit(self, block: Block, w: Array, old: Array, change: Array) -> Visit:
        layout = self._layout
        coef, intercept = layout.weights(w)
        base = block.base(intercept)
        visit = self._features.visit(block.x, coef, base, block.labels, old)
        layout.coefficients(change)[:] += visit.change
        moved = np.subtract(visit.scalars, old, dtype=np.float64).sum(axis=0)
        layout.constants(change)[:] += layout.intercept_scale * moved
        return visit


def _null_losses(loss: Loss, intercept: Array, targets: Array, offset: Array | None) -> Array:
    base = intercept if offset is None else offset + intercept
    return loss.value(np.broadcast_to(base, (len(targets), len(intercept))), targets)


def totals(terms: Iterable[tuple[Any, ...]]) -> tuple[Any, ...]:
    return tuple(map(total, zip(*terms, strict=True)))


def total(terms: Iterable[Any]) -> Any:
    """A sum that holds one term at a time, and adds arrays in place."""
    iterator = iter(terms)
    result = next(iterator)
    if isinstance(result, np.ndarray) and not result.flags.writeable:
        result = result.copy()
    for term in iterator:
        result += term
    return result
