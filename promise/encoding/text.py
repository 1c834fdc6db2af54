"""The recipe for free text: the margins of a linear model of its words."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from scipy import sparse

from promise.rows.blocks import Array

if TYPE_CHECKING:
    from promise.encoding.tokens import TermIndex


@dataclass(frozen=True, eq=False)
class Text:
    """A cell has the `idf` of each of the `terms` in it, scaled to length 1, times `coef`.

    `coef` is (terms, the loss's outputs). A cell with none of the terms has margins of 0.
    """

    terms: tuple[str, ...]
    idf: Array
    coef: Array

    @classmethod
    def blank(cls, outputs: int) -> "Text":
        return cls((), np.empty(0, np.float32), np.empty((0, outputs), np.float32))

    @property
    def width(self) -> int:
        return self.coef.shape[1]

    def names(self, name: str, words: Sequence[str]) -> list[str]:
        return [f"{name} words" + f" {n + 1}" * (self.width > 1) for n in range(self.width)]

    @cached_property
    def index(self) -> "TermIndex":
        from promise.encoding.tokens import TermIndex  # Only text needs the compiler loaded.

        return TermIndex(self.terms)

    def tf_idf(self, text: pa.ChunkedArray) -> sparse.csr_array:
        return sparse.vstack(self._pieces(text), format="csr")

    def margins(self, text: pa.ChunkedArray) -> Array:
        if not self.terms or not len(text):
            return np.zeros((len(text), self.width))
        return np.concatenate([piece @ self._precise_coef for piece in self._pieces(text)])

    @cached_property
    def _precise_coef(self) -> Array:
        return self.coef.astype(np.float64)

    def _pieces(self, text: pa.ChunkedArray) -> list[sparse.csr_array]:
        from promise.encoding.tokens import terms_of

        pieces = []
        for indices, indptr in map(self.index.find, terms_of(text)):
            values, counts = self.idf.take(indices).astype(np.float64), np.diff(indptr)
            squares = np.add.reduceat(values * values, indptr[:-1][counts > 0])
            values /= np.repeat(np.sqrt(squares), counts[counts > 0])
            pieces.append(
                sparse.csr_array((values, indices, indptr), (len(counts), len(self.terms)))
            )
        return pieces
