"""The quantile transform, which spreads each column evenly. Learned features start from it."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from scipy import sparse

from promise.encoding.scalings.base import Scaling
from promise.plain_data import stored
from promise.rows.blocks import Array, Matrix

_QUANTILES = 64
# The distance between the two values of a column that has no others.
_BINARY_GAP = 1.5
# Deviations beyond about this many count for no more.
_SOFT_LIMIT = 3.0


@stored("Warp")
@dataclass(frozen=True)
class QuantileTransform(Scaling):
    """Column j is interp(x_j, knots[j], values[j]): straight between knots, and flat outside."""

    kind = "warp"

    knots: Array
    values: Array

    @classmethod
    def of_rows(cls, x: Array) -> Self:
        curves = [_curve(np.sort(column).astype(np.float64)) for column in x.T]
        length = max(len(knots) for knots, _ in curves)
        knots, values = (
            np.array([np.pad(part, (0, length - len(part)), mode="edge") for part in parts])
            for parts in zip(*curves, strict=True)
        )
        return cls(np.zeros(len(knots)), np.ones(len(knots)), knots, values)

    @classmethod
    def restored(cls, arrays: dict[str, Array]) -> Self:
        knots, values = arrays["warp_knots"], arrays["warp_values"]
        fits = knots.shape == values.shape and knots.shape[:-1] == arrays["shift"].shape
        if not (fits and knots.size):
            raise ValueError("its quantile transforms do not fit together")
        return cls(arrays["shift"], arrays["scale"], knots, values)

    def arrays(self) -> dict[str, Array]:
        return super().arrays() | {"warp_knots": self.knots, "warp_values": self.values}

    def keeps_sparse(self, x: Matrix) -> bool:
        return False

    def _in_place(self, x: Array) -> None:
        if x.shape[1] != len(self.knots):
            raise ValueError("the rows have other columns than the quantile transform")
        _compiled_interpolation()(x, self.knots, self.values)

    def _sparse(self, x: sparse.csr_array) -> sparse.csr_array:
        raise NotImplementedError("a quantile transform moves the zeros")


def _curve(ordered: Array) -> tuple[Array, Array]:
    """The sum of three views of a value: its rank, its rank among distinct values, and its size.

    Ranks tame heavy tails, distinct ranks keep rare values apart beside a common one, and the
    size keeps a relation that is straight from bending much.
    """
    distinct = np.unique(ordered)
    if len(distinct) <= 2:
        upper_share = np.mean(ordered > distinct[0])
        return distinct, _BINARY_GAP * (np.arange(len(distinct)) - upper_share)
    shares = np.linspace(0, 1, _QUANTILES + 1)
    tails = 2.0 ** -np.arange(7, 12)
    knots = np.union1d(
        np.quantile(ordered, np.r_[shares, tails, 1 - tails], method="nearest"),
        np.quantile(distinct, shares, method="nearest"),
    )
    below, through = (np.searchsorted(ordered, knots, side) for side in ("left", "right"))
    distinct_ranks = np.searchsorted(distinct, knots) / len(distinct)
    ranks = (below + through) / (2 * len(ordered)) + distinct_ranks
    sizes = (knots - ordered.mean()) / (ordered.std() or 1.0)
    values = np.sqrt(12) * ranks + sizes / np.hypot(1, sizes / _SOFT_LIMIT)
    seen = np.interp(ordered, knots, values)
    return knots, (values - seen.mean()) / seen.std()


def _interpolate(x: Array, knots: Array, values: Array) -> None:
    last = knots.shape[1] - 1
    for column in range(x.shape[1]):
        at, to = knots[column], values[column]
        end = last
        while end and at[end - 1] == at[last]:
            end -= 1
        for row in range(x.shape[0]):
            value, low, span = x[row, column], 0, end
            while span > 1:
                half = span >> 1
                low += half * (at[low + half] <= value)
                span -= half
            high = min(low + 1, end)
            share = (value - at[low]) / (at[high] - at[low]) if end else 0.0
            x[row, column] = to[low] + min(max(share, 0.0), 1.0) * (to[high] - to[low])


@cache
def _compiled_interpolation() -> Any:
    """NumPy's takes five times as long, and numba loads only when this scaling is used."""
    from promise.compiler import compiled

    return compiled(_interpolate)
