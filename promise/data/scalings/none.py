"""Rows as they are."""

from scipy import sparse

from promise.data.rows import Array
from promise.data.scalings.base import Scaling


class Unscaled(Scaling):
    kind = "none"

    def _in_place(self, x: Array) -> None:
        pass

    def _sparse(self, x: sparse.csr_array) -> sparse.csr_array:
        return x
