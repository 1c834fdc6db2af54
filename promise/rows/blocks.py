"""Blocks of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = "Array | sparse.csr_array"
Split = Literal["train", "validation", "test"]


@dataclass(frozen=True)
class Rows:
    """`x` is (rows, columns), finite, float32 or float64; `y` and `weight` are float64.

    `y` holds numeric labels as they are, and other labels as their index among the classes,
    so the positive class is always the larger value. `offset` is added to a row's margins:
    one number for all of them, or (rows, margins). `group` and `time` are for the split policy.
    """

    x: Matrix
    y: Array
    weight: Array | None = None
    offset: Array | None = None
    group: Array | None = None
    time: Array | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, which: slice | Array) -> "Rows":
        takes = isinstance(self.x, np.ndarray) and not isinstance(which, slice)
        x = self.x.take(which, axis=0) if takes else self.x[which]  # type: ignore[arg-type]
        return Rows(x, self.y[which], *(None if v is None else v[which] for v in self.optional))

    @property
    def optional(self) -> tuple[Array | None, ...]:
        return self.weight, self.offset, self.group, self.time

    @property
    def nbytes(self) -> int:
        x, others = self.x, sum(v.nbytes for v in self.optional[1:] if v is not None)
        return 16 * len(self) + others + (x.nbytes if isinstance(x, np.ndarray) else 12 * x.nnz)


class Inputs(NamedTuple):
    """Rows to predict on: the model's matrix, and what is added to each row's margin."""

    x: Matrix
    offset: Array | None = None


def fill_gaps(x: Matrix, means: Array) -> Matrix:
    """`x` with each column's mean in place of NaN; `x` itself is left as it was."""
    gaps = np.isnan(x if isinstance(x, np.ndarray) else x.data)
    if not gaps.any():
        return x
    if isinstance(x, np.ndarray):
        return np.where(gaps, means, x)
    filled = np.where(gaps, means[x.indices], x.data)
    return sparse.csr_array((filled, x.indices, x.indptr), x.shape)


def stack(matrices: Sequence[Matrix]) -> Matrix:
    if sparse.issparse(matrices[0]):
        return sparse.vstack(matrices, format="csr")
    return np.concatenate(matrices)


def concatenate(blocks: Sequence[Rows]) -> Rows:
    if len(blocks) == 1:
        return blocks[0]
    optional = zip(*(block.optional for block in blocks), strict=True)
    return Rows(
        stack([block.x for block in blocks]),
        np.concatenate([block.y for block in blocks]),
        *(None if parts[0] is None else np.concatenate(parts) for parts in optional),
    )
