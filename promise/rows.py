"""Blocks of rows, and the chunked sources that training reads them from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

if TYPE_CHECKING:
    from promise.summary import Summary

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = "Array | sparse.csr_array"
Split = Literal["train", "test"]


@dataclass(frozen=True)
class Rows:
    """`x` is (rows, columns), finite, float32 or float64; `y` and `weight` are float64.

    `y` holds numeric labels as they are, and other labels as their index among the classes,
    so the positive class is always the larger value.
    """

    x: Matrix
    y: Array
    weight: Array | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, which: slice | Array) -> "Rows":
        weight = None if self.weight is None else self.weight[which]
        if isinstance(self.x, np.ndarray) and not isinstance(which, slice):
            return Rows(self.x.take(which, axis=0), self.y[which], weight)
        return Rows(self.x[which], self.y[which], weight)

    @property
    def nbytes(self) -> int:
        x = self.x
        return 16 * len(self) + (x.nbytes if isinstance(x, np.ndarray) else 12 * x.nnz)


def stack(matrices: Sequence[Matrix]) -> Matrix:
    if sparse.issparse(matrices[0]):
        return sparse.vstack(matrices, format="csr")
    return np.concatenate(matrices)


def concatenate(blocks: Sequence[Rows]) -> Rows:
    if len(blocks) == 1:
        return blocks[0]
    weights = [block.weight for block in blocks if block.weight is not None]
    return Rows(
        stack([block.x for block in blocks]),
        np.concatenate([block.y for block in blocks]),
        np.concatenate(weights) if weights else None,
    )


class RowSource(Protocol):
    """Rows in chunks, the training rows already in random order."""

    @property
    def summary(self) -> "Summary":
        """Statistics of the training rows."""

    def chunk_sizes(self, split: Split) -> Sequence[int]:
        """The number of rows in each chunk; empty when the split has none."""

    def read(self, split: Split, chunk: int) -> Rows:
        """One chunk. Threads may call this at the same time."""
