"""What one input column becomes in a model's matrix. There is one recipe for each kind.

A recipe starts from the column's codes: a number, seconds since 1970, or a level's place among the
column's words. NaN is a missing cell or an unseen level, and scores as a typical row.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np

from promise.columns.times import DAY
from promise.encoding.crosses import statistic_names
from promise.encoding.packing import pack_array, unpack_array
from promise.encoding.text import Text
from promise.rows.blocks import Array

CYCLE_DAYS = {"day": 1.0, "week": 7.0, "year": 365.2425}
# 1 January 1970 was three days after a Monday.
EPOCH_WEEKDAY = 3
# The 16th of a month of 31 days.
MID_MONTH = 15.0 * DAY


@dataclass(frozen=True)
class Number:
    """The value, or `fill` for a gap, less `origin`; then, if `flag`, 1 for a gap."""

    fill: float
    flag: bool = False
    origin: float = 0.0

    @property
    def width(self) -> int:
        return 1 + self.flag

    def names(self, name: str, words: Sequence[str]) -> list[str]:
        return [name, f"{name} is missing"][: self.width]


@dataclass(frozen=True)
class Time:
    """Days since `origin` (in Unix seconds), each of the `cycles`, and if `flag`, 1 for a gap.

    A cycle is its phase from 0 to 1 or, with `harmonics`, that many pairs of a sine and a cosine.
    With `month_days`, the day of the month and the days to its end follow the cycles.
    A gap has 0 days, a phase of one half, waves of 0, and is in the middle of its month.
    """

    origin: float
    cycles: tuple[str, ...]
    harmonics: int = 0
    flag: bool = False
    month_days: bool = False

    @property
    def width(self) -> int:
        return 1 + len(self.cycles) * max(2 * self.harmonics, 1) + 2 * self.month_days + self.flag

    def names(self, name: str, words: Sequence[str]) -> list[str]:
        waves = [f" {wave} {n + 1}" for n in range(self.harmonics) for wave in ("sin", "cos")]
        cycles = [f"{name} {cycle}{wave}" for cycle in self.cycles for wave in waves or [""]]
        days = [f"{name} day of month", f"{name} days to month end"] * self.month_days
        return [name, *cycles, *days, f"{name} is missing"][: self.width]

    def apply(self, codes: Array) -> Array:
        columns = [(codes - self.origin) / DAY]
        for cycle in self.cycles:
            turns = phase(codes, cycle)
            angles = [2 * np.pi * (n + 1) * turns for n in range(self.harmonics)]
            columns += [wave(angle) for angle in angles for wave in (np.sin, np.cos)] or [turns]
        gaps = np.isnan(codes)
        days = month_days(np.where(gaps, MID_MONTH, codes)) if self.month_days else ()
        x = np.array([*columns, *days, gaps][: self.width]).T
        if np.count_nonzero(gaps):
            x[gaps, 0], x[gaps, 1 : len(columns)] = 0, 0 if self.harmonics else 0.5
        return x


def phase(seconds: Array, cycle: str) -> Array:
    """How far into its day, week or year a time is. Weeks go by whole days from Monday."""
    if cycle == "day":
        return seconds % DAY / DAY
    days = seconds // DAY + EPOCH_WEEKDAY if cycle == "week" else seconds / DAY
    return days % CYCLE_DAYS[cycle] / CYCLE_DAYS[cycle]


def month_days(seconds: Array) -> tuple[Array, Array]:
    """The day of the month, from 1, and how many days of the month come after it."""
    days = (seconds // DAY).astype("datetime64[D]")
    months, day = days.astype("datetime64[M]"), np.timedelta64(1, "D")
    return (days - months) / day + 1, (months + np.timedelta64(1, "M") - days) / day - 1


@dataclass(frozen=True)
class OneHot:
    """A column for each of `width` levels. A typical row has `shares` in the `usual` ones."""

    width: int
    usual: tuple[int, ...]
    shares: tuple[float, ...]

    def names(self, name: str, words: Sequence[str]) -> list[str]:
        return [f"{name}={word}" for word in words]

    def apply(self, codes: Array) -> Array:
        x = (codes[:, None] == np.arange(self.width)).astype(np.float64)
        x[np.ix_(np.isnan(codes), np.array(self.usual, np.intp))] = self.shares
        return x


@dataclass(frozen=True, eq=False)
class TargetEncoded:
    """A column for each `frequent` level, then the level's row of the label's `means`.

    A typical row has `shares` in the former, and the last row of `means`, which no level has.
    If `counted`, the last column of `means` is log(1 + the level's rows) instead.
    """

    frequent: tuple[int, ...]
    shares: tuple[float, ...]
    means: Array
    counted: bool = False

    @property
    def width(self) -> int:
        return len(self.frequent) + self.means.shape[1]

    def names(self, name: str, words: Sequence[str]) -> list[str]:
        means = statistic_names(name, self.means.shape[1], self.counted)
        return [*(f"{name}={words[level]}" for level in self.frequent), *means]

    def apply(self, codes: Array) -> Array:
        levels = np.where(np.isnan(codes)[:, None], self.shares, codes[:, None] == self.frequent)
        return np.hstack([levels, self.means[places(codes)]])


@dataclass(frozen=True)
class Omitted:
    """A column that the matrix does without: a constant, an exposure or an offset."""

    @property
    def width(self) -> int:
        return 0

    def names(self, name: str, words: Sequence[str]) -> list[str]:
        return []


Recipe: TypeAlias = Number | Time | OneHot | TargetEncoded | Text | Omitted
# These tags are part of the model format.
_TAGS: dict[type, str] = {
    Number: "number",
    Time: "time",
    OneHot: "indicators",
    TargetEncoded: "condensed",
    Text: "text",
    Omitted: "omitted",
}
_KINDS = {tag: kind for kind, tag in _TAGS.items()}


def places(codes: Array) -> Array:
    """Codes as indices into a table whose last row is for NaN."""
    return np.where(np.isnan(codes), -1, codes).astype(np.intp)


def recipe_to_json(recipe: Recipe) -> dict[str, Any]:
    saved = {entry.name: getattr(recipe, entry.name) for entry in fields(recipe)}
    saved |= {name: pack_array(v) for name, v in saved.items() if isinstance(v, np.ndarray)}
    return {"kind": _TAGS[type(recipe)], **saved}


def recipe_from_json(saved: dict[str, Any]) -> Recipe:
    values = dict(saved)
    values |= {name: tuple(v) for name, v in values.items() if isinstance(v, list)}
    values |= {name: unpack_array(v) for name, v in values.items() if isinstance(v, dict)}
    return _KINDS[values.pop("kind")](**values)
