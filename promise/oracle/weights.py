"""A model's weights, and where they lie in the flat vector that optimizers work on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from promise.rows.blocks import Array


class Weights(NamedTuple):
    """`coef` is (columns, features) and `intercept` is (columns,)."""

    coef: Array
    intercept: Array


@dataclass(frozen=True)
class WeightLayout:
    """Column after column: its coefficients, then the weight of a constant feature.

    That constant, `intercept_scale`, is zero without an intercept. With one, it is large enough
    that neither the penalty's share of a preconditioner nor a column's units can hold it back.
    """

    columns: int
    features: int
    intercept_scale: float

    @property
    def width(self) -> int:
        return self.features + 1

    @property
    def size(self) -> int:
        return self.columns * self.width

    def coefficients(self, flat: Array) -> Array:
        """A view, (columns, features)."""
        return flat.reshape(self.columns, self.width)[:, :-1]

    def constants(self, flat: Array) -> Array:
        """A view of the constant feature's entries."""
        return flat[self.features :: self.width]

    def flat(self, coefficients: Array | float, constants: Array | float) -> Array:
        flat = np.empty(self.size)
        self.coefficients(flat)[:], self.constants(flat)[:] = coefficients, constants
        return flat

    def weights(self, flat: Array) -> Weights:
        return Weights(self.coefficients(flat), self.constants(flat) * self.intercept_scale)

    def of_weights(self, coef: Array | float, intercept: Array | float) -> Array:
        return self.flat(coef, intercept / self.intercept_scale if self.intercept_scale else 0.0)
