"""The recipe for free text: the margins of a linear model of its words."""

from collections.abc import Iterator, Sequence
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

        return TermIndex(self.terms, self.idf)

    def tf_idf(self, text: pa.ChunkedArray) -> sparse.csr_array:
        return sparse.vstack(list(self._pieces(text)), format="csr")

    def margins(self, text: pa.ChunkedArray) -> Array:
        if not self.terms or not len(text):
            return np.zeros((len(text), self.width))
        return np.concatenate([piece @ self._precise_coef for piece in self._pieces(text)])

    @cached_property
    def _precise_coef(self) -> Array:
        return self.coef.astype(np.float64)

    def _pieces(self, text: pa.ChunkedArray) -> Iterator[sparse.csr_array]:
        from promise.encoding.tokens import terms_of

        return map(self.index.tf_idf, terms_of(text))
