"""Each row divided by its length, as in the paper. A row of zeros stays as it is."""

import numpy as np
from scipy import sparse

from promise.encoding.scalings.base import Scaling, entries_times
from promise.rows.blocks import Array, Rows, concatenate
from promise.rows.source import RowSource
from promise.rows.summary import Summary

_SAMPLE_VALUES = 2_000_000


class UnitRows(Scaling):
    kind = "unit_rows"

    def moments(self, source: RowSource) -> tuple[Array, Array]:
        """Of the first rows, since no stored statistic gives them."""
        blocks: list[Rows] = []
        for chunk in range(len(source.chunk_sizes("train"))):
            blocks.append(source.read("train", chunk))
            if sum(block.x.size for block in blocks) >= _SAMPLE_VALUES:
                break
        rows = concatenate(blocks)
        sample = Summary.of(Rows(self.apply(rows.x), rows.y, rows.weight))
        return sample.mean, sample.variance

    def _in_place(self, x: Array) -> None:
        x *= _inverse_norms(np.einsum("ij,ij->i", x, x))[:, None]

    def _sparse(self, x: sparse.csr_array) -> sparse.csr_array:
        squares = entries_times(x, x.data) @ np.ones(x.shape[1])
        return entries_times(x, np.repeat(_inverse_norms(squares), np.diff(x.indptr)))


def _inverse_norms(squared_norms: Array) -> Array:
    return 1 / np.sqrt(np.where(squared_norms > 0, squared_norms, 1.0))
