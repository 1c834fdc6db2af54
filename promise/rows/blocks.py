"""Blocks of rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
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
    `text` has the cells of the inputs that are free text, until they are encoded.
    """

    x: Matrix
    y: Array
    weight: Array | None = None
    offset: Array | None = None
    group: Array | None = None
    time: Array | None = None
    text: pa.Table | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, which: slice | Array) -> "Rows":
        takes = isinstance(self.x, np.ndarray) and not isinstance(which, slice)
        x = self.x.take(which, axis=0) if takes else self.x[which]  # type: ignore[arg-type]
        optional = (None if v is None else v[which] for v in self.optional)
        text = None if self.text is None else _text_at(self.text, which)
        return Rows(x, self.y[which], *optional, text=text)  # type: ignore[misc]

    @property
    def optional(self) -> tuple[Array | None, ...]:
        return self.weight, self.offset, self.group, self.time

    @property
    def nbytes(self) -> int:
        x, others = self.x, sum(v.nbytes for v in self.optional[1:] if v is not None)
        others += 0 if self.text is None else self.text.nbytes
        return 16 * len(self) + others + (x.nbytes if isinstance(x, np.ndarray) else 12 * x.nnz)


def _text_at(text: pa.Table, which: slice | Array) -> pa.Table:
    if isinstance(which, slice):
        return text[which]
    return text.filter(which) if which.dtype == bool else text.take(which)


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


def with_cells(x: Matrix, part: slice, cells: Matrix) -> Matrix:
    """A copy of `x` with `cells` in the columns `part`."""
    if isinstance(x, np.ndarray):
        changed = x.astype(np.result_type(x.dtype, cells.dtype))
        changed[:, part] = cells if isinstance(cells, np.ndarray) else cells.toarray()
        return changed
    others = x.data * ((x.indices < part.start) | (x.indices >= part.stop))
    new = sparse.csr_array(cells)
    placed = sparse.csr_array((new.data, new.indices + part.start, new.indptr), x.shape)
    return sparse.csr_array((others, x.indices, x.indptr), x.shape) + placed


def stack(matrices: Sequence[Matrix]) -> Matrix:
    if sparse.issparse(matrices[0]):
        return sparse.vstack(matrices, format="csr")
    return np.concatenate(matrices)


def concatenate(blocks: Sequence[Rows]) -> Rows:
    if len(blocks) == 1:
        return blocks[0]
    optional = zip(*(block.optional for block in blocks), strict=True)
    text = None if blocks[0].text is None else pa.concat_tables(b.text for b in blocks)
    return Rows(  # type: ignore[misc]
        stack([block.x for block in blocks]),
        np.concatenate([block.y for block in blocks]),
        *(None if parts[0] is None else np.concatenate(parts) for parts in optional),
        text=text,
    )
