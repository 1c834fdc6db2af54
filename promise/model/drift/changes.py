"""What has changed in one column. A change must be both large and beyond chance."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, xlogy

from promise.columns.cells import counted, shown
from promise.contract.monitoring import ColumnDrift, Share
from promise.encoding.schema import Schema
from promise.model.drift.profile import ColumnProfile, Profile
from promise.rows.blocks import Array

# Fewer rows are seldom a sample of anything: they may all be one customer's.
LEAST_ROWS = 50
# The customary bar for the population stability index: about half a standard deviation.
LARGE_INDEX = 0.2
# The chance of each kind of false alarm, shared among a table's columns.
_FALSE_ALARMS = 1e-4
_LEAST_SHARE = 1e-4
_LARGE_UNSEEN, _LARGE_OUTSIDE, _LEAST_OUTSIDE = 0.1, 0.05, 3
# Something has vanished when it keeps less than this much of its share.
_VANISHED = 0.05
_LEVELS_SHOWN = 10


class Counts(NamedTuple):
    """One column of the new rows. `bins` were counted on `binned_rows`, and scaled up to `rows`."""

    rows: int
    binned_rows: int
    bins: Array
    gaps: int
    unseen: int
    unseen_example: object
    outside: int
    far_example: float | None


def judge(schema: Schema, profile: Profile, column: ColumnProfile, counts: Counts) -> ColumnDrift:
    judged = _Column(profile, column, counts, column.input in schema.times)
    changes = list(judged.changes()) if counts.rows >= LEAST_ROWS else []
    drifted = bool(changes)
    # A new row lies beyond all n of the sample once in n times, and a long tail may take it far.
    if counts.outside > 3 * counts.rows / profile.sampled_rows:
        changes.append(judged.far_cells())
        drifted |= counts.outside >= max(_LEAST_OUTSIDE, _LARGE_OUTSIDE * counts.rows)
    return ColumnDrift(
        name=schema.name(column.input),
        kind=column.kind,
        drifted=drifted,
        score=judged.score(),
        changes=changes,
        outside=counts.outside,
        shares=judged.shares(),
    )


def stability_index(table: Array) -> float:
    """Of two rows of counts, less what sampling alone would give them."""
    table = table[:, table.any(axis=0)]
    totals = table.sum(axis=1)
    if not totals.all():
        return 0.0
    # Half a cell keeps an empty bin of a small sample from counting as a large change.
    old, new = np.maximum(table / totals[:, None], max(_LEAST_SHARE, 0.5 / totals.min()))
    chance = (table.shape[1] - 1) * (1 / totals).sum()
    return max(float((new - old) @ np.log(new / old) - chance), 0.0)


class _Column:
    """Each table has the training sample's counts in its first row, and the new rows' below."""

    def __init__(self, profile: Profile, column: ColumnProfile, counts: Counts, is_date: bool):
        self._column, self._counts, self._is_date = column, counts, is_date
        self._level = _FALSE_ALARMS / len(profile.columns)
        bins, gaps = counts.bins[: len(column.counts)].copy(), counts.gaps
        gaps += counts.bins[len(column.counts) :].sum()
        bins[-1] += counts.unseen  # They join the rare levels, as they would have in training.
        self._scale = counts.binned_rows / max(counts.rows, 1)
        self._values = np.array([column.counts, self._scale * bins])
        self._missing = np.array([column.missing, self._scale * gaps])
        self._rows = self._values.sum(axis=1) + self._missing

    def score(self) -> float:
        gaps = self._against_the_rest(self._missing)
        return max(map(stability_index, [gaps, *self._distributions()]))

    def changes(self) -> Iterator[str]:
        column, present = self._column, self._values.sum(axis=1)
        if self._has_shifted(self._against_the_rest(self._missing)) or self._has_vanished(present):
            yield self._was_and_is(self._missing, "missing")
        if not present.all() or column.kind == "time":
            return
        if column.kind == "category" and (levels := list(self._level_changes())):
            yield from levels
        elif any(map(self._has_shifted, self._distributions())) or self._has_become_constant():
            shares = self._values / present[:, None]
            gained = (shares[1] - shares[0]) * np.ptp(np.log(shares + _LEAST_SHARE), axis=0)
            place = int(gained.argmax())
            yield self._was_and_is(self._values[:, place], self._labels(quoted=True)[place])

    def far_cells(self) -> str:
        spans, far = self._column.spans, self._counts.far_example
        assert far is not None
        low, high, example = map(self._written, (spans[0][0], spans[-1][1], far))
        cells = counted(self._counts.outside, "cell")
        high += " characters" * (self._column.kind == "text")
        return f"{cells} far outside the training range of {low} to {high}, such as {example}"

    def shares(self) -> list[Share]:
        column, rows = self._column, np.maximum(self._rows, 1)
        labels, shares = self._labels(), self._values / rows[:, None]
        if column.kind == "category":
            # The largest shares and the largest changes. The other levels go into one.
            weight = shares[0, :-1] + 10 * np.abs(shares[1, :-1] - shares[0, :-1])
            kept = np.sort(np.argsort(-weight, kind="stable")[:_LEVELS_SHOWN])
            unseen = np.array([0, self._counts.unseen / max(self._counts.rows, 1)])
            rest = np.delete(shares, kept, axis=1).sum(axis=1) - unseen
            labels = [*(labels[place] for place in kept), "(other levels)", "(unseen levels)"]
            shares = np.c_[shares[:, kept], rest.round(12).clip(0), unseen]
        shares = np.c_[shares, self._missing / rows]
        return [
            Share(label=label, training=old, new=new)
            for label, (old, new) in zip([*labels, "(missing)"], shares.T.tolist(), strict=True)
            if old > 0 or new > 0
        ]

    def _distributions(self) -> Iterator[Array]:
        if self._column.kind != "time":
            yield self._values
            if self._column.usual is not None:
                yield np.delete(self._values, self._column.usual, axis=1)

    def _level_changes(self) -> Iterator[str]:
        column, counts = self._column, self._counts
        unseen = np.array([column.unseen * self._rows[0], self._scale * counts.unseen])
        excess = unseen[1] / self._rows[1] - column.unseen
        doubt = 3 * (column.unseen * (1 / self._rows).sum()) ** 0.5
        # A level was probably renamed if it is gone, and about as many cells are new.
        gone = [
            (word, cells)
            for word, cells in zip(column.levels, self._values.T, strict=False)
            if counts.unseen
            and excess + doubt > cells[0] / self._rows[0] / 2
            and self._has_vanished(cells)
        ]
        if gone or (excess > _LARGE_UNSEEN and self._is_certain(self._against_the_rest(unseen))):
            share, example = _percent(counts.unseen / counts.rows), shown(counts.unseen_example)
            yield f"{share} of its cells have an unseen level, such as {example}"
            yield from (self._was_and_is(cells, shown(word)) for word, cells in gone[:1])

    def _has_become_constant(self) -> bool:
        """As a sparse column does when it goes empty."""
        usual = self._column.usual
        return usual is not None and self._has_vanished(np.delete(self._values, usual, 1).sum(1))

    def _has_shifted(self, table: Array) -> bool:
        return stability_index(table) > LARGE_INDEX and self._is_certain(table)

    def _has_vanished(self, cells: Array) -> bool:
        old, new = cells / self._rows
        return new < _VANISHED * old and self._is_certain(self._against_the_rest(cells))

    def _is_certain(self, table: Array) -> bool:
        """A G-test, which unlike Pearson's is not thrown by one cell in a rare bin."""
        table = table[:, table.any(axis=0)]
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        statistic = 2 * xlogy(table, table / expected).sum()
        return bool(statistic > chdtri(max(table.shape[1] - 1, 1), self._level))

    def _against_the_rest(self, cells: Array) -> Array:
        return np.c_[cells, np.maximum(self._rows - cells, 0)]

    def _was_and_is(self, cells: Array, what: str) -> str:
        old, new = map(_percent, cells / self._rows)
        return f"{new} of its cells are {what}, against {old} in training"

    def _labels(self, quoted: bool = False) -> list[str]:
        column = self._column
        if column.kind == "category":
            return [*(map(shown, column.levels) if quoted else column.levels), "rare levels"]
        if not column.spans:
            return ["filled"]
        low, high = map(self._written, (column.spans[0][0], column.spans[-1][1]))
        spans = [map(self._written, span) for span in column.spans]
        inner = [" to ".join(dict.fromkeys(ends)) for ends in spans]
        unit = " characters" * (column.kind == "text")
        return [label + unit for label in (f"below {low}", *inner, f"above {high}")]

    def _written(self, value: float) -> str:
        if self._is_date and abs(value) < 6e10:
            moment = datetime(1970, 1, 1) + timedelta(seconds=value)
            return f"{moment:%Y-%m-%d}" if self._column.kind == "time" else f"{moment:%H:%M}"
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"


def _percent(share: float) -> str:
    """Never rounds a few to none, or most to all."""
    nearest = min(share, 1 - share)
    return f"{share:.{0 if nearest < 1e-12 or nearest >= 0.1 else 1 if nearest >= 0.001 else 3}%}"
