"""Decide which rows test and which may judge which, for imports and estimators alike."""

from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from promise.columns.cells import counted
from promise.contract.errors import InputError
from promise.rows.blocks import Array, Rows, Split
from promise.rows.copies import find_copies
from promise.rows.hashing import BLANK, identifying_values, mix, row_hashes
from promise.rows.keys import Spool, key_counts, shared_rows
from promise.rows.random_split import RandomSplit
from promise.rows.split_rules import TEST, TRAIN, ByCopies, ByGroup, ByTime, Rule, SplitRequest
from promise.rows.splits import SplitPolicy

# The most that a row's record and its sorted key take in temporary files.
SCRATCH_BYTES = 44
_FLATTERS = "so the test score may be better than new rows will get."


class Splitter:
    """Reads all rows once, in any order. `split` then takes them again, in shuffled order.

    Rows come with their numbers in the source. Their `group` is a key from `group_keys`, and their
    `time` may have gaps. `sample` is some random rows, and `folder` a place for temporary files.
    """

    def __init__(
        self,
        request: SplitRequest,
        blocks: Iterable[tuple[Array, Rows]],
        sample: Rows,
        warn: Callable[[str], None],
        folder: Path | None = None,
    ):
        self._request, self._warn = request, warn
        self._random = RandomSplit(request.sizes, request.classes)
        self.sizes, self.policy = request.sizes, SplitPolicy()
        self.copies = self.set_aside = 0
        self._earliest = np.inf
        self._fields = [("number", "i8"), ("y", "f8")]
        self._fields += [("key", "u8")] if request.group else []
        self._fields += [("time", "f8") if request.time else ("inputs", "u8")]
        with closing(Spool(self._fields, folder)) as records:
            self._read(blocks, records)
            self._rule = self._choose_rule(records, sample)
            if self._rule:
                self.policy = self._rule.policy
            if request.given and request.sizes["test"]:
                self._check_given_rows(records)

    def split(self, numbers: Array, rows: Rows) -> tuple[Array, Rows]:
        """Each row's side, and the rows with the `group` and `time` that training takes."""
        if self._rule is None:
            if self._request.given:
                return self._request.given_sides(numbers), rows
            return self._random.is_test(rows.y), rows
        records = self._records(numbers, rows, hashed=not self._request.group)
        time = None
        if self._request.time:
            records["time"] = time = np.fmax(records["time"], self._earliest)
        sides, groups = self._rule.assign(records)
        return sides, replace(rows, group=groups, time=time)

    def _records(self, numbers: Array, rows: Rows, hashed: bool = True) -> Array:
        records = np.zeros(len(rows), self._fields)
        records["number"], records["y"] = numbers, rows.y
        if rows.time is not None:
            records["time"] = rows.time
        elif hashed:
            records["inputs"] = row_hashes(identifying_values(rows))
        if rows.group is not None:
            records["key"] = rows.group
            if len(blank := np.flatnonzero(rows.group == BLANK)):
                records["key"][blank] = row_hashes(identifying_values(rows[blank]))
        return records

    def _read(self, blocks: Iterable[tuple[Array, Rows]], records: Spool) -> None:
        request, blanks, gaps = self._request, 0, 0
        for numbers, rows in blocks:
            records.append(self._records(numbers, rows))
            if rows.group is not None:
                blanks += int((rows.group == BLANK).sum())
            if rows.time is not None:
                gaps += int(np.isnan(rows.time).sum())
                self._earliest = np.fmin.reduce(rows.time, initial=self._earliest)
        for field, count in (("group", blanks), ("time", gaps)):
            if count == records.length:
                cause = f"The rows cannot be split by {getattr(request, field)}, which is empty."
                raise InputError(cause, field=field)
        if blanks:
            self._warn(
                f"A row with nothing in {request.group} is a group of its own "
                f"({counted(blanks, 'row')})."
            )
        if gaps:
            self._warn(
                f"A row with nothing in {request.time} counts as the earliest "
                f"({counted(gaps, 'row')})."
            )
            records.amend("time", lambda times: np.fmax(times, self._earliest))

    def _choose_rule(self, records: Spool, sample: Rows) -> Rule | None:
        request = self._request
        copies = None if request.time else find_copies(records, sample)
        if request.group or request.time:
            rule = (ByGroup if request.group else ByTime)(records, request)
            if request.chooses_test_rows:
                self._count_sides(records, rule)
            if copies:
                self._check_copies_in_groups(records, copies.count)
            return rule
        if copies is None:
            return None
        by_copies = ByCopies(records, request, copies.sets)
        self.copies, self.sizes = copies.count, _by_split(by_copies.sizes)
        splits = "split" if request.chooses_test_rows else "validation split"
        self._warn(
            f"Found {counted(copies.count, 'row')} with the same inputs as an earlier row. "
            f"Such copies stay together, on one side of every {splits}."
        )
        return by_copies

    def _count_sides(self, records: Spool, rule: Rule) -> None:
        request, counts = self._request, np.zeros(3, np.int64)
        untrained = request.classes.labels if request.classes else np.empty(0)
        for block in records:
            sides = rule.assign(block)[0]
            counts += np.bincount(sides, minlength=3)
            if len(untrained):
                untrained = np.setdiff1d(untrained, block["y"][sides == TRAIN])
        self.sizes, self.set_aside = _by_split(counts), int(counts[-1])
        if not counts[TEST]:
            raise InputError(
                f"No group in {request.group} can be spared for testing.", field="group"
            )
        if self.set_aside:
            self._warn(
                f"Set aside {counted(self.set_aside, 'row')} that can neither train nor test: late "
                "rows of the training groups, and early rows of the test groups."
            )
        if len(untrained):
            self._warn(f"The split leaves {counted(len(untrained), 'label')} with no training row.")

    def _check_copies_in_groups(self, records: Spool, copies: int) -> None:
        pairs = (mix(block["key"]) ^ block["inputs"] for block in records)
        within = records.length - sum(len(keys) for keys, _ in key_counts(pairs, records))
        self.copies = within
        if copies > within:
            self._warn(
                f"Found {counted(copies - within, 'row')} with the same inputs as a row of another "
                f"group in {self._request.group}. Such copies can lie on both sides of a split, "
                + _FLATTERS
            )

    def _check_given_rows(self, records: Spool) -> None:
        request = self._request

        def is_test(block: Array) -> Array:
            return request.given_sides(block["number"]) == TEST

        found = {}
        if request.group or self.copies:
            field = "key" if request.group else "inputs"
            what = f"share {request.group} with" if request.group else "are copies of"
            marked = ((block[field], is_test(block)) for block in records)
            found[f"{what} training rows"] = shared_rows(marked, records)
        if request.time:
            latest = max(b["time"][~is_test(b)].max(initial=-np.inf) for b in records)
            early = sum(int((b["time"][is_test(b)] <= latest).sum()) for b in records)
            found[f"are no later in {request.time} than the last training row"] = early
        for what, count in found.items():
            if count:
                total = request.sizes["test"]
                self._warn(f"Of the {total:,} test rows, {count:,} {what}, {_FLATTERS}")


def _by_split(counts: Array) -> dict[Split, int]:
    return {"train": int(counts[TRAIN]), "test": int(counts[TEST])}
