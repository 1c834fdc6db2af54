"""What a scaling brings: how it is fitted, applied and saved, and the moments that it leaves."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from promise.rows.blocks import Array, Matrix
from promise.rows.source import RowSource
from promise.rows.summary import Summary


@dataclass(frozen=True)
class Scaling(ABC):
    """`shift` and `scale`, one entry a column, are its affine part: (x - shift) * scale."""

    kind: ClassVar[str]

    shift: Array
    scale: Array

    @classmethod
    def fit(cls, summary: Summary, centred: bool) -> Self:
        return cls(np.zeros(summary.columns), np.ones(summary.columns))

    @classmethod
    def restored(cls, arrays: dict[str, Array]) -> Self:
        return cls(arrays["shift"], arrays["scale"])

    def arrays(self) -> dict[str, Array]:
        return {"shift": self.shift, "scale": self.scale}

    def keeps_sparse(self, x: Matrix) -> bool:
        return sparse.issparse(x) and not self.shift.any()

    def apply(self, x: Matrix) -> Matrix:
        """The scaled rows, in float64."""
        if self.keeps_sparse(x):
            return self._sparse(sparse.csr_array(x, dtype=np.float64))
        scaled = np.array(x if isinstance(x, np.ndarray) else x.toarray(), np.float64, order="C")
        self._in_place(scaled)
        return scaled

    def moments(self, source: RowSource) -> tuple[Array, Array]:
        """The columns' means and variances after scaling."""
        summary = source.summary
        return (summary.mean - self.shift) * self.scale, summary.variance * self.scale**2

    @abstractmethod
    def _in_place(self, x: Array) -> None: ...

    @abstractmethod
    def _sparse(self, x: sparse.csr_array) -> sparse.csr_array: ...


def entries_times(x: sparse.csr_array, factors: Array) -> sparse.csr_array:
    return sparse.csr_array((x.data * factors, x.indices, x.indptr), shape=x.shape)
