"""Each way to give rows their side and their `group` number. splitter.py chooses among them.

A rule is fitted to records of all rows, which have the row's `number` in the source, its label `y`,
and as needed its group's `key`, its `time` and the hash of its `inputs`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from promise.columns.cells import counted
from promise.contract.errors import InputError
from promise.rows.blocks import Array, Split
from promise.rows.hashing import mix
from promise.rows.keys import KeyTable, Spool, key_counts
from promise.rows.labels import Tally
from promise.rows.periods import even_cuts, nearest_cuts, sampled_times
from promise.rows.random_split import RandomSplit
from promise.rows.splits import SplitPolicy

TRAIN, TEST, SET_ASIDE = 0, 1, 2
_STRETCHES, _TEST_STRETCHES, _PERIODS = 40, 20, 8
_FOLD_COUNTS = (3, 5)
# By time and group, older groups are held out too until this share of the late rows can test.
_LEAST_TESTED = 0.25
# Whole groups may exceed the test rows wanted by this share.
_OVERSHOOT = 0.2


@dataclass(frozen=True)
class SplitRequest:
    """`sizes` are the rows wanted. If they are `given`, the source's last rows are the test rows.

    `classes` counts the rows of each label, if the labels are classes. `group` and `time` are how
    messages name those columns, where the rows have them.
    """

    sizes: dict[Split, int]
    given: bool = False
    classes: Tally | None = None
    group: str | None = None
    time: str | None = None

    @property
    def chooses_test_rows(self) -> bool:
        return not self.given and self.sizes["test"] > 0

    def given_sides(self, numbers: Array) -> Array:
        """All rows train unless the test rows are given."""
        return (numbers >= self.sizes["train"]).astype(np.intp) * self.given


class Rule(Protocol):
    policy: SplitPolicy

    def assign(self, records: Array) -> tuple[Array, Array]:
        """The rows' sides and `group` numbers."""


class ByTime:
    """The latest rows test, and a row's group is its stretch of time."""

    def __init__(self, records: Spool, request: SplitRequest):
        self._sides = partial(_sides_by_cut, request, _test_cut(records, request))
        training, testing = (_times_of(records, self._sides, side) for side in (TRAIN, TEST))
        self._edges = even_cuts(training, _STRETCHES), even_cuts(testing, _TEST_STRETCHES)
        starts = _period_starts(training, request)
        # A fold that left out the only stretch before the last would have nothing to train on.
        self._deals_rows = len(self._edges[TRAIN]) == 1
        groups = _STRETCHES if self._deals_rows else len(self._edges[TRAIN]) + 1
        self.policy = SplitPolicy(groups, False, starts)

    def assign(self, records: Array) -> tuple[Array, Array]:
        sides, times = self._sides(records), records["time"]
        groups = np.searchsorted(self._edges[TRAIN], times, "right")
        if self._deals_rows:
            groups = (mix(records["number"]) % _STRETCHES).astype(np.int64)
        groups[sides == TEST] = np.searchsorted(self._edges[TEST], times[sides == TEST], "right")
        return sides, groups


class ByGroup:
    """Whole groups test. With a time, only their late rows do, and only early rows train."""

    def __init__(self, records: Spool, request: SplitRequest):
        self._request, self._cut = request, _test_cut(records, request)
        keys = key_counts((block["key"] for block in records), records)
        self._table = KeyTable(distinct for distinct, _ in keys)
        self._provisional_sides = partial(_sides_by_cut, request, self._cut)
        census = _Census(records, self._table, "key", self._provisional_sides, request)
        sizes, self._tested = census.sizes, None
        if len(self._table) < 2 + request.chooses_test_rows:
            raise self._too_few(len(self._table))
        if request.chooses_test_rows:
            self._tested = self._test_groups(census)
            sizes = np.array([sizes[TRAIN] * ~self._tested, self._tested])
        present = sizes > 0
        if present[TRAIN].sum() < 2:
            raise self._too_few(int(present[TRAIN].sum()))
        self._numbers = (present.cumsum(axis=1) - 1).astype(np.int32)
        starts: tuple[float, ...] = ()
        if request.time:
            starts = _period_starts(_times_of(records, self._sides, TRAIN), request)
            self._number_latest_first(records, present[TRAIN], starts[-1])
        self.policy = SplitPolicy(int(present[TRAIN].sum()), True, starts)

    def _too_few(self, count: int) -> InputError:
        return InputError(
            f"The rows cannot be split by {self._request.group}, which leaves "
            f"{counted(count, 'group')}. Training needs two, and testing one more.",
            field="group",
        )

    def _test_groups(self, census: "_Census") -> Array:
        early, late = census.sizes
        if self._cut is None:
            return census.choose(early, self._request.sizes["test"], at_least_one=True)
        new = early == 0
        lacking = int(np.ceil(_LEAST_TESTED * late.sum() - late[new].sum()))
        return new | census.choose(late * ~new, lacking, at_least_one=not new.any())

    def _number_latest_first(self, records: Spool, present: Array, last_start: float) -> None:
        """Dealt out in turn, the groups of the last period then reach every fold."""
        seen = np.zeros((2, len(present)), bool)
        for block in records:
            block = block[self._sides(block) == TRAIN]
            seen[(block["time"] >= last_start).astype(int), self._table.find(block["key"])] = True
        earlier, latest = seen
        order = np.r_[np.flatnonzero(latest), np.flatnonzero(present & ~latest)]
        self._numbers[TRAIN, order] = np.arange(len(order))
        spread = min(len(np.unique(self._numbers[TRAIN, earlier] % k)) for k in _FOLD_COUNTS)
        if latest.sum() < max(_FOLD_COUNTS) or spread < 2:
            raise InputError(
                f"There are too few groups in {self._request.group} to validate by both group and "
                f"time: the latest training rows have {latest.sum():,} and the earlier ones "
                f"{earlier.sum():,}. Each needs about five. Give only one of `group` and `time`.",
                field="group",
            )

    def _sides(self, records: Array, places: Array | None = None) -> Array:
        if self._tested is None:
            return self._provisional_sides(records)
        places = self._table.find(records["key"]) if places is None else places
        sides = self._tested.take(places).astype(np.intp)
        if self._cut is not None:
            sides[sides != self._provisional_sides(records)] = SET_ASIDE
        return sides

    def assign(self, records: Array) -> tuple[Array, Array]:
        places = self._table.find(records["key"])
        sides = self._sides(records, places)
        return sides, self._numbers[sides % 2, places].astype(np.int64)


class ByCopies:
    """Each set of copies is a group. The other rows are split at random, each a group of its own.

    `assign` takes each row once, in shuffled order.
    """

    def __init__(self, records: Spool, request: SplitRequest, sets: KeyTable):
        self._request, self._sets = request, sets
        census = _Census(records, sets, "inputs", partial(_sides_by_cut, request, None), request)
        sizes, singles = census.sizes, census.absent
        self._tested = np.zeros(len(sets) + 1, bool)
        if request.chooses_test_rows:
            wanted, copied, single = request.sizes["test"], sizes[TRAIN], int(singles[TRAIN])
            share = round(wanted * copied.sum() / records.length)
            self._tested[:-1] = tested = census.choose(copied, share, at_least_one=single < 2)
            sizes = np.array([copied * ~tested, copied * tested])
            test = int(np.clip(wanted - sizes[TEST].sum(), 0, max(single - 1, 0)))
            singles = np.array([single - test, test])
        self.sizes = sizes.sum(axis=1) + singles
        self._random = RandomSplit(
            {"train": int(singles[TRAIN]), "test": int(singles[TEST])}, census.absent_classes
        )
        self._numbers = np.pad((sizes > 0).cumsum(axis=1) - 1, ((0, 0), (0, 1))).astype(np.int32)
        self._dealt = (sizes > 0).sum(axis=1)
        self.policy = SplitPolicy(int(self._dealt[TRAIN] + singles[TRAIN]), True)

    def assign(self, records: Array) -> tuple[Array, Array]:
        places = self._sets.find(records["inputs"])
        single = places == len(self._sets)
        if self._request.given:
            sides = self._request.given_sides(records["number"])
        else:
            sides = self._tested[places].astype(np.intp)
            sides[single] = self._random.is_test(records["y"][single])
        groups = self._numbers[sides, places].astype(np.int64)
        for side in (TRAIN, TEST):
            rows = np.flatnonzero(single & (sides == side))
            groups[rows] = self._dealt[side] + np.arange(len(rows))
            self._dealt[side] += len(rows)
        return sides, groups


class _Census:
    """`sizes` are the rows of each of a table's keys on each side, and `absent` those of none."""

    def __init__(
        self,
        records: Spool,
        table: KeyTable,
        field: str,
        sides_of: Callable[[Array], Array],
        request: SplitRequest,
    ):
        labels = request.classes.labels if request.classes else np.empty(0)
        counts, absent = np.zeros(2 * (len(table) + 1), np.int64), np.zeros(len(labels))
        holders = np.full(len(labels), -1)
        for block in records:
            places, sides = table.find(block[field]), sides_of(block)
            np.add.at(counts, 2 * places + sides, 1)
            if len(labels):
                classes, found = np.searchsorted(labels, block["y"]), places < len(table)
                np.maximum.at(holders, classes, np.where(found & (sides == TRAIN), places, -1))
                absent += np.bincount(classes[~found], minlength=len(labels))
        self.sizes, self.absent = counts[:-2].reshape(-1, 2).T, counts[-2:]
        kept = absent > 0
        self.absent_classes = Tally.of(labels[kept], absent[kept]) if kept.any() else None
        self._class_holders = holders[(holders >= 0) & ~kept]

    def choose(self, sizes: Array, wanted: int, at_least_one: bool) -> Array:
        """Marks keys, in their random order, whose `sizes` come to about `wanted`.

        The two with most training rows stay, and if possible one for each class.
        """
        free, chosen = sizes > 0, np.zeros(len(sizes), bool)
        if len(sizes) > 2:
            free[np.argpartition(self.sizes[TRAIN], -2)[-2:]] = False
        spare = free.copy()
        spare[self._class_holders] = False
        free = spare if spare.any() or not at_least_one else free
        left, slack = wanted, int(_OVERSHOOT * wanted)
        while left > 0 and len(fitting := np.flatnonzero(free & (sizes <= left + slack))):
            totals = sizes[fitting].cumsum()
            taken = fitting[(totals - sizes[fitting] < left) & (totals <= left + slack)]
            chosen[taken], free[taken] = True, False
            left -= int(sizes[taken].sum())
        if at_least_one and not chosen.any() and free.any():
            chosen[np.flatnonzero(free)[sizes[free].argmin()]] = True
        return chosen


def _sides_by_cut(request: SplitRequest, cut: float | None, records: Array) -> Array:
    """Before and after a cut in time or, with none, as given."""
    if cut is None:
        return request.given_sides(records["number"])
    return (records["time"] >= cut).astype(np.intp)


def _times_of(records: Spool, sides_of: Callable[[Array], Array], side: int) -> Array:
    marked = ((block, sides_of(block) == side) for block in records)
    return sampled_times((block["number"][own], block["time"][own]) for block, own in marked)


def _test_cut(records: Spool, request: SplitRequest) -> float | None:
    """The first moment of the test rows, if time chooses them."""
    if not (request.time and request.chooses_test_rows):
        return None
    times = sampled_times((block["number"], block["time"]) for block in records)
    if len(moments := np.unique(times)) < 3:
        raise _too_few_moments(request)
    share = np.array([request.sizes["train"] / records.length])
    return float(nearest_cuts(times, moments[2:], share)[0])


def _period_starts(training: Array, request: SplitRequest) -> tuple[float, ...]:
    if not len(stretches := even_cuts(training, _STRETCHES)):
        raise _too_few_moments(request)
    return tuple(even_cuts(training, _PERIODS, stretches).tolist())


def _too_few_moments(request: SplitRequest) -> InputError:
    return InputError(
        f"The rows cannot be split by {request.time}, which has too few different times. "
        "Training needs two, and testing a later one.",
        field="time",
    )
