"""The split policy: which training rows may judge which. Every fold of every stage comes from here.

With no policy a row's fold follows from its place, since rows lie shuffled. Otherwise it follows
from the row's `group`, a number that the import deals out in turn to the user's groups, to sets
of copies, or to short stretches of time.
"""

from dataclasses import dataclass

import numpy as np

from promise.rows.blocks import Array, Rows

ENCODING_FOLDS = 5


@dataclass(frozen=True)
class SplitPolicy:
    """The training rows have each number below `groups`; 0 means that they have no `group`.

    With `by_group`, no row judges its own group. With `period_starts`, the times at which all
    periods but the first begin, only the last period judges.
    """

    groups: int = 0
    by_group: bool = False
    period_starts: tuple[float, ...] = ()

    @property
    def by_time(self) -> bool:
        return bool(self.period_starts)

    @property
    def only_by_time(self) -> bool:
        return self.by_time and not self.by_group

    def periods(self, rows: Rows) -> Array:
        if rows.time is None:
            return np.zeros(len(rows), np.intp)
        return np.searchsorted(self.period_starts, rows.time, side="right")

    @property
    def cell_shape(self) -> tuple[int, int]:
        """The periods and the folds by which target encodings are summed."""
        return len(self.period_starts) + 1, 1 if self.only_by_time else ENCODING_FOLDS

    def cells(self, rows: Rows, first_row: int) -> Array:
        """Each consecutive training row's place in `cell_shape`."""
        folds = self.cell_shape[1]
        return self.periods(rows) * folds + fold_numbers(rows, first_row, folds)


def fold_numbers(rows: Rows, first_row: int, folds: int) -> Array:
    """For consecutive training rows."""
    numbers = np.arange(first_row, first_row + len(rows)) if rows.group is None else rows.group
    return numbers % folds


@dataclass(frozen=True)
class Fold:
    """Leaves out fold number `fold` of `every`, among the first `rows`; none if `every` is 0.

    The rows left out validate. By time, the last period is left out too and only it validates,
    unless the fit is a `refit`, which learns from all periods once the settings are chosen.
    Rows with no group from place `held_before` on are never left out.
    """

    rows: int
    every: int
    fold: int
    refit: bool = False
    held_before: int = 2**62

    def sides(self, policy: SplitPolicy, rows: Rows, first_row: int = 0) -> tuple[Array, Array]:
        """The places of the rows that train, and of those that validate."""
        rows = rows[: max(self.rows - first_row, 0)]
        left_out = np.zeros(len(rows), bool)
        if self.every:
            left_out = fold_numbers(rows, first_row, self.every) == self.fold
        if rows.group is None:
            left_out[max(self.held_before - first_row, 0) :] = False
        if self.refit or not policy.by_time:
            return np.flatnonzero(~left_out), np.flatnonzero(left_out)
        latest = policy.periods(rows) == len(policy.period_starts)
        validates = latest & left_out if policy.by_group else latest
        return np.flatnonzero(~(latest | left_out)), np.flatnonzero(validates)
