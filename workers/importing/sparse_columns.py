"""What LIBSVM leaves unsaid: whether indices start at 0 or 1, and how many columns there are."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from promise.encoding.schema import Schema
from promise.rows.blocks import Matrix
from workers.limits import MAX_TABLE_COLUMNS
from workers.readers.table import Batch, Table, file_error

# From here on, dense storage is no larger than an index and a value for each entry.
_DENSE_SHARE = 0.5


class SparseColumns:
    """The training files decide both; they are all read before any test file."""

    def __init__(self, warn: Callable[[str], None]):
        self._warn = warn
        self._base, self._largest = 1, -1
        self._rows = self._entries = 0

    @property
    def width(self) -> int:
        return self._largest + 1 - self._base

    @property
    def entries_per_row(self) -> float:
        return self._entries / self._rows

    @property
    def stays_sparse(self) -> bool:
        return self.width > MAX_TABLE_COLUMNS or self.entries_per_row < _DENSE_SHARE * self.width

    def accept(self, table: Table, batch: Batch, testing: bool) -> sparse.csr_array:
        x: sparse.csr_array = batch.numbers
        if testing:
            check_indices(table, batch, self._base, self.width, self._warn)
        elif x.nnz:
            self._base = min(self._base, int(x.indices.min()))
            self._largest = max(self._largest, int(x.indices.max()))
        x.eliminate_zeros()
        if not testing:
            self._rows, self._entries = self._rows + len(batch), self._entries + x.nnz
        return x

    def describe(self, table: Table, schema: Schema) -> Schema:
        if self.width < 1:
            raise table.error("no row has any features.")
        return replace(schema, inputs=self.width, index_base=self._base)

    def settle(self, x: sparse.csr_array) -> Matrix:
        x = x[:, self._base : self._base + self.width]
        return x if self.stays_sparse else x.toarray()


def check_indices(
    table: Table, batch: Batch, base: int, width: int, warn: Callable[[str], None]
) -> None:
    """Hold a test or prediction file to the training file's numbering."""
    x: sparse.csr_array = batch.numbers
    if not x.nnz:
        return
    if x.indices.min() < base:
        row = int(np.searchsorted(x.indptr, x.indices.argmin(), "right")) - 1
        cause = "it has index 0, but the training data's indices start at 1."
        raise file_error(table.name, cause, batch.locate(row))
    if x.indices.max() >= base + width:
        warn(
            f"{table.name}: indices above {base + width - 1} were ignored, "
            "since the training data has none."
        )
