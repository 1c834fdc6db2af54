"""Sums over a selection of rows: all that a worker computes. It holds nothing but caches."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from promise.data.rows import Array, Matrix, Rows, Split, stack
from promise.data.sampling import Selection
from promise.data.source import RowSource
from promise.data.streaming import RowStream
from promise.features import Labels
from promise.losses import LOSSES
from promise.oracle.problem import Problem
from promise.randomness import Key

_ROOT_BLOCK_VALUES = 2**23
_RECENT_BYTES = 32 * 2**20

# Where rows lie in a selection, their scaled values and their labels.
Block = tuple[slice, Matrix, Labels]


class GradientSums(NamedTuple):
    """New scalars s, sum (s - old) a, and the summed loss at `w` and at zero."""

    scalars: Array
    change: Array
    loss: float
    zero_loss: float


def gaussian_matrix(key: Key, rank: int, size: int, dtype: type) -> Array:
    """The Gaussian matrix of a sketch, (rank, size); it is drawn again rather than sent."""
    return (
        np.random.default_rng(key)
        .standard_normal((rank, size), np.float32)
        .astype(dtype, copy=False)
    )


class Shard:
    """Below, X is the root of the rows' summed Hessian: row i is sqrt(u_i loss''_i) a_i."""

    def __init__(self, problem: Problem, source: RowSource):
        self._problem = problem
        self._loss = LOSSES[problem.loss]
        self._streams = {"train": RowStream(source, "train"), "test": RowStream(source, "test")}
        self._recent: dict[Split, tuple[Selection, list[Block]]] = {}

    def close(self) -> None:
        self._recent.clear()
        for stream in self._streams.values():
            stream.close()

    def gradient(self, selection: Selection, old: Array | None, w: Array) -> GradientSums:
        scalars = np.zeros(selection.rows, self._problem.dtype) if old is None else old.copy()
        change, loss, zero_loss = np.zeros(len(w)), 0.0, 0.0
        for rows, x, labels in self._blocks(selection):
            margins, scalars[rows] = self._visit(x, w, labels, scalars[rows], change)
            loss += labels.weights @ self._loss.value(margins, labels.targets)
            zero_loss += labels.weights @ self._loss.value(np.zeros(1), labels.targets)
        return GradientSums(scalars, change, float(loss), float(zero_loss))

    def margins(self, selection: Selection, _: None, w: Array) -> Array:
        """(rows, 3): margins, targets and weights."""
        return np.concatenate(
            [
                np.column_stack([self._margins(x, w), labels.targets, labels.weights])
                for _, x, labels in self._blocks(selection)
            ]
        )

    def hessian_product(self, selection: Selection, curvatures: Array, v: Array) -> Array:
        """X'X v, which is the gradient at v of a squared loss weighted by the curvatures."""
        product = np.zeros(len(v))
        for rows, x, _ in self._blocks(selection):
            zeros: Array = np.zeros(x.shape[0], self._problem.dtype)
            self._visit(x, v, Labels("squared", zeros, curvatures[rows]), zeros, product)
        return product

    def hessian_sketch(self, selection: Selection, curvatures: Array, key: Key, rank: int) -> Array:
        """Omega X'X, (rank, p + 1)."""
        omega = gaussian_matrix(key, rank, self._problem.size, self._problem.dtype)
        return total((x @ omega.T).T @ x for _, x in self._roots(selection, curvatures))

    def hessian(self, selection: Selection, curvatures: Array) -> Array:
        """X'X."""
        return total(_gram(x) for _, x in self._roots(selection, curvatures))

    def hessian_diagonal(self, selection: Selection, curvatures: Array) -> Array:
        roots = self._roots(selection, curvatures)
        return total((x * x).sum(axis=0, dtype=np.float64) for _, x in roots)

    def hessian_root(self, selection: Selection, curvatures: Array) -> Matrix:
        """X, sparse where the features are."""
        return stack([x for _, x in self._roots(selection, curvatures)])

    def embedded_root(self, selection: Selection, embedding: sparse.csr_array) -> Matrix:
        """E'A for a (rows, rank) embedding E that already holds the curvatures' roots."""
        roots = self._roots(selection, np.ones(selection.rows))
        return total(embedding[rows].T.tocsr() @ x for rows, x in roots)

    def _blocks(self, selection: Selection) -> Iterator[Block]:
        """Lanczos steps, whole batches and test points ask for the same rows again and again."""
        previous, blocks = self._recent.get(selection.split, (None, []))
        if selection == previous:
            yield from blocks
            return
        self._recent.pop(selection.split, None)
        blocks, start, size = [], 0, 0
        for rows in self._streams[selection.split].blocks(selection):
            x = self._problem.scaling.apply(rows.x)
            block = slice(start, start + len(rows)), x, self._problem.labels(rows)
            start, size = start + len(rows), size + Rows(x, rows.y).nbytes
            blocks = [*blocks, block] if size <= _RECENT_BYTES else []
            yield block
        if blocks:
            self._recent[selection.split] = selection, blocks

    def _margins(self, x: Matrix, w: Array) -> Array:
        coef, intercept = self._problem.split(w)
        if not coef.any():
            return np.full(x.shape[0], intercept)
        return self._problem.features.margins(x, coef, intercept)

    def _visit(
        self, x: Matrix, w: Array, labels: Labels, old: Array, change: Array
    ) -> tuple[Array, Array]:
        visit = self._problem.features.visit(x, *self._problem.split(w), labels, old)
        change[:-1] += visit.change
        moved = np.subtract(visit.scalars, old, dtype=np.float64).sum()
        change[-1] += self._problem.intercept_scale * moved
        return visit.margins, visit.scalars

    def _roots(self, selection: Selection, curvatures: Array) -> Iterator[tuple[slice, Matrix]]:
        problem = self._problem
        for rows, x, _ in self._blocks(selection):
            stays_sparse = sparse.issparse(x) and problem.features.kind == "linear"
            height = x.shape[0] if stays_sparse else max(1, _ROOT_BLOCK_VALUES // problem.size)
            for start in range(0, x.shape[0], height):
                features = problem.features.transform(x[start : start + height])
                part = slice(rows.start + start, rows.start + start + features.shape[0])
                yield part, _root(features, np.sqrt(curvatures[part]), problem.intercept_scale)


def _root(features: Matrix, factors: Array, constant: float) -> Matrix:
    if isinstance(features, np.ndarray):
        root = np.empty((len(factors), features.shape[1] + 1), features.dtype)
        np.multiply(features, factors.astype(root.dtype)[:, None], out=root[:, :-1])
        root[:, -1] = constant * factors
        return root
    constants = sparse.csr_array(np.full((len(factors), 1), constant))
    root = sparse.hstack([features, constants], format="csr")
    root.data *= np.repeat(factors, np.diff(root.indptr))
    return root


def _gram(x: Matrix) -> Array:
    if isinstance(x, np.ndarray):
        # In float32, rounding could outweigh a small penalty and spoil the factorisation.
        x = x.astype(np.float64, copy=False)
        return x.T @ x
    return (x.T @ x).toarray()


def total(terms: Iterable[Any]) -> Any:
    """A sum that holds one term at a time, and adds arrays in place."""
    iterator = iter(terms)
    result = next(iterator)
    if isinstance(result, np.ndarray) and not result.flags.writeable:
        result = result.copy()
    for term in iterator:
        result += term
    return result
