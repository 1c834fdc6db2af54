"""What a feature map brings, and the one gradient primitive over it.

`x` is scaled float64 rows, dense or sparse. `coef` is (columns, size), and `base`, which is added
to the margins, broadcasts to (rows, columns).
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from promise.encoding.scalings.base import Scaling
from promise.encoding.view import Layout
from promise.losses.base import Labels
from promise.rows.blocks import Array, Matrix
from promise.rows.source import RowSource

_SAMPLE_ROWS = 1000


@dataclass(frozen=True)
class FeaturePlan:
    """A row has `count` features. With regions, each region has that many of its own."""

    kind: str
    count: int
    bandwidth: float | None = None
    regions: int = 1


class Visit(NamedTuple):
    """The rows' margins, their new scalars s, and sum (s - old) a for each column."""

    margins: Array
    scalars: Array
    change: Array


class Moments(NamedTuple):
    """Rough, since they only set the scale of measures. `usual_variance` leaves outliers out."""

    mean: Array
    variance: Array
    usual_variance: Array


@dataclass(frozen=True)
class FeatureMap(ABC):
    kind: ClassVar[str]
    # The fields of a request's `features` that this map takes.
    settings: ClassVar[tuple[str, ...]] = ()
    layout: ClassVar[Layout] = "one_hot"
    # The one scaling that it works with, if it has such. The model search fits them both.
    scaling: ClassVar[str | None] = None
    # Of scalars and sketches: no finer than the features that they come from.
    dtype: ClassVar[type] = np.float64
    # The share of a label's variance below which a gradient's rounding error stops shrinking.
    resolution: ClassVar[float] = 1e-12
    is_identity: ClassVar[bool] = False
    # Whether the origin means nothing to it, so that centring the columns adds no intercept.
    ignores_origin: ClassVar[bool] = False
    # Whether many features are near copies of others, which only a strong preconditioner undoes.
    ill_conditioned: ClassVar[bool] = False

    count: int

    @classmethod
    def drawn(
        cls, plan: FeaturePlan, inputs: int, intercept: bool, rng: np.random.Generator
    ) -> "FeatureMap":
        return cls(inputs)

    @classmethod
    def restored(cls, arrays: dict[str, Array]) -> "FeatureMap":
        return cls(len(arrays["shift"]))

    def arrays(self) -> dict[str, Array]:
        return {}

    def fingerprint(self) -> str:
        """Differs if the features do, beyond the last bits that a machine's libm may change."""
        digest = hashlib.sha256(f"{self.kind} {self.size}".encode())
        for array in self.arrays().values():
            digest.update(array.astype("<f4").tobytes())
        return digest.hexdigest()[:16]

    @staticmethod
    @abstractmethod
    def row_work(values: float, count: int, columns: int) -> float:
        """Multiply-adds for a row of so many stored values, besides gathering and scaling it."""

    @staticmethod
    def held_bytes(inputs: int, size: int) -> float:
        return 0.0

    @abstractmethod
    def moments(self, scaling: Scaling, source: RowSource, intercept: bool) -> Moments: ...

    def coarsened(self, radians: float) -> "FeatureMap":
        """A quicker form, if this machine has one that errs by no more in a usual argument."""
        return self

    @property
    def regions(self) -> int:
        return 1

    @property
    def size(self) -> int:
        """The coefficients in one column."""
        return self.count * self.regions

    @abstractmethod
    def transform(self, x: Matrix) -> Matrix:
        """The features themselves, (rows, size)."""

    def root(self, x: Matrix, factors: Array, constant: float) -> Matrix:
        """For a preconditioner: the features and a last, constant one, times the rows' factors."""
        features = self.transform(x)
        if isinstance(features, np.ndarray):
            root = np.empty((len(factors), features.shape[1] + 1), features.dtype)
            np.multiply(features, factors.astype(root.dtype)[:, None], out=root[:, :-1])
            root[:, -1] = constant * factors
            return root
        constants = sparse.csr_array(np.full((len(factors), 1), constant))
        stacked = sparse.hstack([features, constants], format="csr")
        stacked.data *= np.repeat(factors, np.diff(stacked.indptr))
        return stacked

    def by_region(self, x: Matrix, factors: Array) -> Iterator[tuple[int, Array, Matrix]]:
        """Each region that has rows, which those are, and their `count` features times factors."""
        yield 0, np.arange(x.shape[0]), self.root(x, factors, 0.0)[:, :-1]

    def margins(self, x: Matrix, coef: Array, base: Array) -> Array:
        margins = np.empty((x.shape[0], len(coef)))
        margins[:] = base
        for rows, block in self._blocks(x):
            margins[rows] += block @ coef.T
        return margins

    def visit(self, x: Matrix, coef: Array, base: Array, labels: Labels, old: Array) -> Visit:
        """The gradient primitive. New scalars are rounded to `old`'s type before they are used."""
        margins, scalars, change = np.empty(old.shape), np.empty_like(old), np.zeros(coef.shape)
        margins[:] = base
        for rows, block in self._blocks(x):
            margins[rows] += block @ coef.T
            gradients = labels.function.derivative(margins[rows], labels.targets[rows])
            scalars[rows] = labels.weights[rows, None] * gradients
            change += np.subtract(scalars[rows], old[rows], dtype=np.float64).T @ block
        return Visit(margins, scalars, change)

    def _blocks(self, x: Matrix) -> Iterator[tuple[slice, Matrix]]:
        yield slice(None), self.transform(x)


def first_scaled_rows(scaling: Scaling, source: RowSource) -> Matrix:
    return scaling.apply(source.read("train", 0).x[:_SAMPLE_ROWS])


def outlier_level(x: Matrix) -> Array:
    """Ten times each column's usual deviation: the geometric mean of those that are not zero.

    A far outlier has almost all of a column's variance but, once it is fitted, no curvature.
    """
    deviations = sparse.csr_array(x - np.median(x, axis=0) if isinstance(x, np.ndarray) else x)
    nonzero = deviations.data != 0
    columns, sizes = deviations.indices[nonzero], np.log(np.abs(deviations.data[nonzero]))
    counts = np.bincount(columns, minlength=x.shape[1])
    means = np.bincount(columns, sizes, x.shape[1]) / np.maximum(counts, 1)
    return np.where(counts > 0, 10 * np.exp(means), np.inf)
