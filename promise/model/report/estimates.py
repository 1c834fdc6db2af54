"""Weighted means of a stream of rows, and the 95% intervals of scores made from them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from promise.model.report.groups import Groups, Z
from promise.rows.blocks import Array


class Score(NamedTuple):
    value: float
    low: float
    high: float

    def mapped(self, offset: float = 0.0, factor: float = 1.0, power: float = 1.0) -> "Score":
        value, *ends = (offset + factor * number**power for number in self)
        return Score(value, min(ends), max(ends))


def positive_score(value: float, error: float) -> Score:
    """Even about log(value), since losses have long tails and cannot fall below zero."""
    spread = math.exp(min(Z * error / value, 50)) if value > 0 else 1.0
    return Score(value, value / spread, value * spread)


def share_score(share: float, error: float, rows: float) -> Score:
    """Wilson's interval. `rows` sizes it where `error` says nothing, as at a share of 0 or 1."""
    if math.isnan(error):
        return Score(share, error, error)
    if error > 1e-12 and 0 < share < 1:
        rows = share * (1 - share) / error**2
    pull = Z**2 / rows
    centre = (share + pull / 2) / (1 + pull)
    half = math.sqrt(pull * max(share * (1 - share), 0) + pull**2 / 4) / (1 + pull)
    return Score(share, max(min(centre - half, share), 0), min(max(centre + half, share), 1))


def interval(mean: float, half_width: float) -> tuple[float, float] | None:
    return (mean - half_width, mean + half_width) if math.isfinite(mean + half_width) else None


def effective_rows(weight: Any, squared_weight: Any) -> Any:
    """How many rows of equal weight would give a mean as steady."""
    return weight**2 / squared_weight


def score_fields(scores: Mapping[str, Score], baseline: Mapping[str, float]) -> dict[str, Any]:
    """A report's three fields, less what has overflowed."""
    known = {name: score for name, score in scores.items() if math.isfinite(score.value)}
    return {
        "metrics": {name: score.value for name, score in known.items()},
        "baseline": {name: baseline[name] for name in known if math.isfinite(baseline[name])},
        "intervals": {name: s[1:] for name, s in known.items() if math.isfinite(s.high - s.low)},
    }


class Means:
    """Keeps enough to give the standard error of any weighted sum of the named values' means.

    With `groups`, the rows come with their `places` among its sums, and errors count groups.
    """

    def __init__(self, *names: str, groups: Groups | None = None):
        self._groups = groups if groups and groups.size else None
        self._by_group = np.zeros((len(names) + 1, groups.size if groups else 0))
        self._places = {name: place for place, name in enumerate(names, 1)}
        self._origin: Array | None = None
        # Of 1 and the values less their origin: sums by weight, and products by squared weight.
        self._sums = np.zeros(len(names) + 1)
        self._products = np.zeros((len(names) + 1,) * 2)

    def add(self, weight: Array, places: Sequence[Array] = (), **values: Array) -> None:
        table = np.vstack([weight, *(values[name] for name in self._places)])
        if self._origin is None:
            self._origin = table @ weight / weight.sum()
        table -= self._origin[:, None]
        table *= weight
        table[0] = weight
        self._sums += table.sum(axis=1)
        self._products += table @ table.T
        for place in places:
            self._by_group += [np.bincount(place, row, self._by_group.shape[1]) for row in table]

    @property
    def rows(self) -> float:
        if self._groups:
            return self._groups.effective_count(self._by_group[0])
        return effective_rows(self._sums[0], self._products[0, 0])

    def __getitem__(self, name: str) -> float:
        assert self._origin is not None
        place = self._places[name]
        return float(self._origin[place] + self._sums[place] / self._sums[0])

    def error(self, **factors: float) -> float:
        if not self._groups:
            return self.row_error(**factors)
        places, mix = self._mix(factors)
        return self._groups.error(mix @ self._by_group[places], self._by_group[0])

    def row_error(self, **factors: float) -> float:
        """As if the rows were independent."""
        places, mix = self._mix(factors)
        return float(
            np.sqrt(abs(mix @ self._products[np.ix_(places, places)] @ mix)) / self._sums[0]
        )

    def _mix(self, factors: dict[str, float]) -> tuple[list[int], Array]:
        places = [0, *map(self._places.__getitem__, factors)]
        given = np.array(list(factors.values()))
        return places, np.r_[-given @ self._sums[places[1:]] / self._sums[0], given]

    def positive(self, name: str) -> Score:
        return positive_score(max(self[name], 0.0), self.error(**{name: 1.0}))
