"""What happens to a row before its features are made."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from promise.contract.jobs import ScalingKind
from promise.data.rows import Array, Matrix, Rows, concatenate
from promise.data.source import RowSource
from promise.data.summary import Summary

_SAMPLE_VALUES = 2_000_000


@dataclass(frozen=True)
class Scaling:
    """(x - shift) * scale for `standard`; `shift` is zero for sparse rows, to keep them sparse."""

    kind: ScalingKind
    shift: Array
    scale: Array

    @classmethod
    def fit(cls, kind: ScalingKind, summary: Summary) -> "Scaling":
        shift, scale = np.zeros(summary.columns), np.ones(summary.columns)
        if kind == "standard":
            deviation = np.sqrt(summary.variance)
            varies = deviation > 1e-13 * np.abs(summary.mean)
            scale[varies] = 1 / deviation[varies]
            if not summary.sparse:
                shift = summary.mean
        return cls(kind, shift, scale)

    def apply(self, x: Matrix) -> Matrix:
        """The scaled rows, in float64."""
        if sparse.issparse(x) and not self.shift.any():
            return self._apply_sparse(sparse.csr_array(x, dtype=np.float64))
        scaled = np.array(x if isinstance(x, np.ndarray) else x.toarray(), np.float64, order="C")
        if self.kind == "standard":
            scaled -= self.shift
            scaled *= self.scale
        elif self.kind == "unit_rows":
            scaled *= _inverse_norms(np.einsum("ij,ij->i", scaled, scaled))[:, None]
        return scaled

    def _apply_sparse(self, x: sparse.csr_array) -> sparse.csr_array:
        if self.kind == "none":
            return x
        if self.kind == "standard":
            factors = self.scale[x.indices]
        else:
            owners = np.repeat(np.arange(x.shape[0]), np.diff(x.indptr))
            factors = _inverse_norms(np.bincount(owners, x.data**2))[owners]
        return sparse.csr_array((x.data * factors, x.indices, x.indptr), shape=x.shape)

    def moments(self, source: RowSource) -> tuple[Array, Array]:
        """Column means and variances after scaling; for `unit_rows`, of the first rows."""
        summary = source.summary
        if self.kind != "unit_rows":
            return (summary.mean - self.shift) * self.scale, summary.variance * self.scale**2
        blocks: list[Rows] = []
        for chunk in range(len(source.chunk_sizes("train"))):
            blocks.append(source.read("train", chunk))
            if sum(block.x.size for block in blocks) >= _SAMPLE_VALUES:
                break
        rows = concatenate(blocks)
        sample = Summary.of(Rows(self.apply(rows.x), rows.y, rows.weight))
        return sample.mean, sample.variance


def _inverse_norms(squared_norms: Array) -> Array:
    return 1 / np.sqrt(np.where(squared_norms > 0, squared_norms, 1.0))
