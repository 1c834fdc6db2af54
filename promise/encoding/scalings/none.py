"""Rows as they are."""

from scipy import sparse

from promise.encoding.scalings.base import Scaling
from promise.rows.blocks import Array


class Unscaled(Scaling):
    kind = "none"

    def _in_place(self, x: Array) -> None:
        pass

    def _sparse(self, x: sparse.csr_array) -> sparse.csr_array:
        return x
