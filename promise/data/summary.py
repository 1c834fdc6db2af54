"""Weighted statistics of training rows, merged block by block."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from promise.data.rows import Array, Matrix, Rows

# Enough distinct labels to tell a two-class problem and to quote the stray ones in an error.
LABELS_KEPT = 8


@dataclass(frozen=True)
class Summary:
    """`mean` and `variance` have one entry a column; `labels` are the first distinct `y` seen."""

    rows: int
    sparse: bool
    nonzeros: int
    total_weight: float
    mean: Array
    variance: Array
    label_mean: float
    label_variance: float
    labels: tuple[float, ...]

    @property
    def columns(self) -> int:
        return len(self.mean)

    @classmethod
    def of(cls, rows: Rows) -> "Summary":
        weight = np.ones(len(rows)) if rows.weight is None else rows.weight
        total = float(weight.sum())
        share = weight / total if total else weight
        mean, variance = _moments(rows.x, share)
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
            labels=tuple(np.unique(rows.y)[:LABELS_KEPT].tolist()),
        )

    def merge(self, other: "Summary") -> "Summary":
        total = self.total_weight + other.total_weight
        share = other.total_weight / total if total else 0.0
        gap, label_gap = other.mean - self.mean, other.label_mean - self.label_mean
        return Summary(
            rows=self.rows + other.rows,
            sparse=self.sparse,
            nonzeros=self.nonzeros + other.nonzeros,
            total_weight=total,
            mean=self.mean + share * gap,
            variance=(1 - share) * (self.variance + share * gap**2) + share * other.variance,
            label_mean=self.label_mean + share * label_gap,
            label_variance=(1 - share) * (self.label_variance + share * label_gap**2)
            + share * other.label_variance,
            labels=tuple(sorted({*self.labels, *other.labels})[:LABELS_KEPT]),
        )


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
    entry_share = np.repeat(share, np.diff(x.indptr))

    def column_sums(values: Array) -> Array:
        return np.bincount(x.indices, values, minlength=x.shape[1]).astype(np.float64)

    mean = column_sums(entry_share * x.data)
    share_of_zeros = 1 - column_sums(entry_share)
    share_of_zeros[share_of_zeros < 1e-12] = 0
    spread = column_sums(entry_share * (x.data - mean[x.indices]) ** 2)
    return mean, spread + share_of_zeros * mean**2
