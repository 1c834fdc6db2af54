"""Weighted statistics of training rows, merged block by block."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from promise.rows.blocks import Array, Matrix, Rows, fill_gaps
from promise.rows.labels import Tally
from promise.rows.splits import SplitPolicy


@dataclass(frozen=True)
class Summary:
    """`mean` and `variance` have one entry a column.

    `labels` are the distinct `y` in order, or the smallest 1,001 of them, and `label_weights`
    the training weight of each. Where a schema has classes, `labels[i]` stands for `classes[i]`.
    A store counts its test rows in `labels`, `label_min` and `label_max`.
    `unscaled` marks the columns that standard scaling must not divide by their deviation.

    Rows of codes may have gaps. `missing` is then each column's share of the weight that has one,
    and the moments are of the other cells. `level_weights` are by input, for categories.
    """

    rows: int
    sparse: bool
    nonzeros: int
    total_weight: float
    mean: Array
    variance: Array
    label_mean: float
    label_variance: float
    labels: tuple[float, ...]
    label_weights: tuple[float, ...]
    label_min: float
    label_max: float
    has_offset: bool = False
    unscaled: Array | None = None
    missing: Array | None = None
    level_weights: dict[int, Array] | None = None
    policy: SplitPolicy = SplitPolicy()  # noqa: RUF009

    @property
    def columns(self) -> int:
        return len(self.mean)

    @property
    def filled_variance(self) -> Array:
        """Once the gaps have taken the mean."""
        return self.variance * self._present

    @property
    def _present(self) -> Array:
        return np.ones(self.columns) if self.missing is None else 1 - self.missing

    @property
    def tally(self) -> Tally:
        return Tally(np.array(self.labels), np.array(self.label_weights), self.label_max)

    @classmethod
    def of(cls, rows: Rows) -> "Summary":
        weight = np.ones(len(rows)) if rows.weight is None else rows.weight
        total = float(weight.sum())
        share = weight / total if total else weight
        mean, variance = _moments(rows.x, share)
        missing = None
        if np.isnan(mean).any():
            mean, variance, missing = _moments_with_gaps(rows.x, share)
        label_mean, label_variance = _moments(rows.y[:, None], share)
        return cls(
            rows=len(rows),
            sparse=sparse.issparse(rows.x),
            nonzeros=int(rows.x.size),
            total_weight=total,
            mean=mean,
            variance=variance,
            label_mean=float(label_mean[0]),
            label_variance=float(label_variance[0]),
            has_offset=rows.offset is not None,
            missing=missing,
            **label_fields(Tally.of(rows.y, rows.weight)),
        )

    def merge(self, other: "Summary") -> "Summary":
        total = self.total_weight + other.total_weight
        share = other.total_weight / total if total else 0.0
        gap, label_gap = other.mean - self.mean, other.label_mean - self.label_mean
        part: Array | float = share
        missing = None
        if self.missing is not None or other.missing is not None:
            ours, theirs = (1 - share) * self._present, share * other._present
            part = np.divide(theirs, ours + theirs, out=np.zeros_like(gap), where=theirs > 0)
            missing = 1 - self._present + share * (self._present - other._present)
        return Summary(
            rows=self.rows + other.rows,
            sparse=self.sparse,
            nonzeros=self.nonzeros + other.nonzeros,
            total_weight=total,
            mean=self.mean + part * gap,
            variance=(1 - part) * (self.variance + part * gap**2) + part * other.variance,
            missing=missing,
            label_mean=self.label_mean + share * label_gap,
            label_variance=(1 - share) * (self.label_variance + share * label_gap**2)
            + share * other.label_variance,
            has_offset=self.has_offset,
            unscaled=self.unscaled,
            **label_fields(self.tally.merge(other.tally)),
        )

    def with_columns_of(self, sample: "Summary") -> "Summary":
        """For the same rows with other columns, of which there is a sample."""
        return replace(
            self,
            sparse=sample.sparse,
            nonzeros=self.rows * sample.nonzeros // sample.rows,
            mean=sample.mean,
            variance=sample.variance,
            unscaled=None,
        )

    def with_test_labels(self, test: Tally) -> "Summary":
        """A label that a loss cannot take must stop a job even if it fell among the test rows."""
        fields = label_fields(self.tally.merge(test.weightless()))
        if len(self.labels) == 1:  # Whatever the test rows hold, there is nothing to tell apart.
            fields |= {"labels": self.labels, "label_weights": self.label_weights}
        return replace(self, **fields)


def label_fields(tally: Tally) -> dict[str, Any]:
    return {
        "labels": tuple(tally.labels.tolist()),
        "label_weights": tuple(tally.weights.tolist()),
        "label_min": float(tally.labels.min(initial=np.inf)),
        "label_max": tally.largest,
    }


def add_level_weights(weights: dict[int, Array], rows: Rows) -> None:
    for column, totals in weights.items():
        weight = np.ones(len(rows)) if rows.weight is None else rows.weight
        np.add.at(totals, rows.x[:, column].astype(np.intp), weight)


def _moments_with_gaps(x: Matrix, share: Array) -> tuple[Array, Array, Array]:
    """The moments of the cells that are present, 0 where none is, and the share of the others."""
    marks = x.astype(np.float64)
    values = marks if isinstance(marks, np.ndarray) else marks.data
    values[...] = np.isnan(values)
    missing = share @ marks
    missing[missing > 1 - 1e-12] = 1
    present = np.where(missing < 1, 1 - missing, np.inf)
    mean, variance = _moments(fill_gaps(x, share @ fill_gaps(x, 0 * missing) / present), share)
    return mean, variance / present, missing


def _moments(x: Matrix, share: Array) -> tuple[Array, Array]:
    """Column means and variances under row shares that sum to one (or are all zero)."""
    if not share.any():
        return np.zeros(x.shape[1]), np.zeros(x.shape[1])
    if isinstance(x, np.ndarray):
        # Measuring from a real row makes a constant column's variance exactly zero.
        origin = x[share.argmax()].astype(np.float64)
        centred = x - origin
        shift = share @ centred
        centred -= shift
        return origin + shift, share @ np.square(centred, out=centred)

    def column_means(values: Array) -> Array:
        return share @ sparse.csr_array((values, x.indices, x.indptr), x.shape)

    mean = column_means(x.data)
    share_of_zeros = 1 - column_means(np.ones(len(x.data)))
    share_of_zeros[share_of_zeros < 1e-12] = 0
    deviations = mean.take(x.indices)
    deviations -= x.data
    return mean, column_means(np.square(deviations, out=deviations)) + share_of_zeros * mean**2
