"""Target and count encoding: the label's mean, and the number of rows, at each combination of keys.

A training row must not see its own label, nor any that a new row could not: it gets the statistics
of the other folds or, by time, of the earlier periods. A *cell* is a fold of a period.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from promise.encoding.crosses import Cross, Key, by_column, combinations_of, space_of
from promise.encoding.hash_table import UNSEEN, HashTable, add_terms, sketch_counts
from promise.plain_data import stored
from promise.rows.blocks import Array, Rows
from promise.rows.source import RowSource
from promise.rows.splits import SplitPolicy
from promise.rows.summary import Summary

_COUNTERS, _BLOCK_VALUES = 2**25, 2**20
# Rare combinations that share a counter with a common one get in too, and need the rest.
_FILLED_SHARE = 0.85
_LARGEST = float(np.finfo(np.float16).max)


@stored("Targets")
@dataclass(frozen=True)
class Targets:
    """What is averaged: the label as an `amount`, then its class's row of `class_codes`.

    With an `exposure` input, the amount is a rate.
    """

    amount: bool
    class_codes: Array
    exposure: int | None

    @property
    def width(self) -> int:
        return self.amount + self.class_codes.shape[1]

    def terms(self, rows: Rows, summary: Summary) -> Array:
        """(rows, 1 + width): what each row adds to a mean's denominator, and to its numerators."""
        # Amounts go by their deviations, which keep their precision whatever their size.
        unit = np.sqrt(summary.label_variance) or 1.0
        if self.exposure is not None:
            terms = [rows.x[:, self.exposure], rows.y / unit]
        else:
            terms = [np.ones(len(rows)), (rows.y - summary.label_mean) / unit][: 1 + self.amount]
        if self.class_codes.size:
            terms.append(self.class_codes[np.searchsorted(summary.labels, rows.y)])
        return np.column_stack(terms) * (1.0 if rows.weight is None else rows.weight[:, None])


@stored("TableRequest")
@dataclass(frozen=True)
class TableRequest:
    """Each mean starts with `prior_rows` average rows. At most `capacity` combinations are kept."""

    keys: tuple[Key, ...]
    prior_rows: float
    capacity: int


@stored("Tables")
@dataclass(frozen=True)
class Tables:
    crosses: tuple[Cross, ...]


def visible_cells(policy: SplitPolicy) -> Array:
    """(cells + 1, cells): 1 where a cell's rows, or new rows, may learn from another cell."""
    period, fold = np.divmod(np.arange(math.prod(policy.cell_shape)), policy.cell_shape[1])
    visible = (period[:, None] > period) | (not policy.by_time)
    visible &= (fold[:, None] != fold) | policy.only_by_time
    return np.vstack([visible, np.ones(len(fold))])


def smoothed_means(sums: Array, average: Array, prior_rows: float) -> Array:
    """`sums` is (terms, rows), and `average` has the terms' means over all rows."""
    return (sums[1:] + prior_rows * average[1:, None]) / (sums[0] + prior_rows * average[0])


def average_terms(totals: Array, rows: int) -> Array:
    return totals / rows if totals[0] else np.eye(len(totals))[0]


def fit_tables(
    source: RowSource,
    tick: Callable[[float], None],
    requests: Sequence[TableRequest],
    targets: Targets,
    counted: bool,
    seconds: float = math.inf,
) -> Tables:
    """One pass over the rows of codes, and another for the tables that overflow.

    When `seconds` run out, the rows read so far stand for all.
    """
    summary, chunks = source.summary, len(source.chunk_sizes("train"))
    visible = visible_cells(summary.policy)
    tallies = [_Tally(r, summary.rows, 1 + targets.width, visible.shape[1]) for r in requests]
    deadline, unfinished = time.monotonic() + seconds / 2, tallies
    for passes in range(2):
        rows, totals = 0, np.zeros(1 + targets.width)
        for chunk in range(chunks):
            tick((passes + chunk / chunks) / 2)
            block = source.read("train", chunk)
            columns, terms = by_column(block.x), targets.terms(block, summary)
            cells = summary.policy.cells(block, rows)
            for tally in unfinished:
                tally.add(columns, cells, terms)
            rows, totals = rows + len(block), totals + terms.sum(axis=0)
            if not passes and time.monotonic() > deadline:
                chunks = chunk + 1
                break
        if passes or not (unfinished := [t for t in tallies if t.restarts_without_rare()]):
            break
    average = average_terms(totals, rows)
    return Tables(tuple(tally.cross(visible, average, counted) for tally in tallies))


class _Tally:
    """The sums of one table, for the combinations that have at least `_least` rows."""

    def __init__(self, request: TableRequest, rows: int, terms: int, cells: int):
        self._request, self._least = request, 0
        self._table = HashTable(request.capacity, space_of(request.keys))
        self._sums = np.zeros((request.capacity, terms, cells))
        most = min(rows, space_of(request.keys))
        counters = min(_COUNTERS, 4 << most.bit_length()) if most > request.capacity else 0
        self._counters = np.zeros(counters, np.uint8)

    def add(self, columns: Array, cells: Array, terms: Array) -> None:
        combinations = combinations_of(self._request.keys, columns)
        if len(self._counters):
            counts = sketch_counts(self._counters, combinations, not self._least)
            combinations[counts < self._least] = UNSEEN
        add_terms(self._sums, self._table.add(combinations), cells, terms)

    def restarts_without_rare(self) -> bool:
        if not (len(self._counters) and self._table.is_full):
            return False
        parts = np.array_split(self._counters, 1 + len(self._counters) // _BLOCK_VALUES)
        at_least = np.cumsum(sum(np.bincount(p, minlength=256) for p in parts)[::-1])[::-1]  # type: ignore[index]
        self._least = int(np.clip(np.sum(at_least > _FILLED_SHARE * len(self._sums)), 2, 255))
        self._table = HashTable(len(self._sums), space_of(self._request.keys))
        self._sums.fill(0)
        return True

    def cross(self, visible: Array, average: Array, counted: bool) -> Cross:
        order = np.argsort(combinations := self._table.combinations)
        _, terms, cells = self._sums.shape
        values = np.zeros((len(order) + 2, cells + 1, terms - 1 + counted), np.float16)
        values[-2:, :, : terms - 1] = np.minimum(average[1:] / average[0], _LARGEST)
        step, typical = 1 + _BLOCK_VALUES // (terms * cells), np.zeros(2)
        has_unseen, scales = self._least > 0, cells / np.maximum(visible.sum(axis=1), 1)
        for start in range(0, len(order), step):
            sums = self._sums[order[start : start + step]].reshape(-1, cells) @ visible.T
            sums = sums.reshape(-1, terms, cells + 1).transpose(1, 0, 2).reshape(terms, -1)
            # Else a row could tell that it had itself lifted its combination into the table.
            sums *= sums[0] >= (self._least - 0.5) * average[0]
            means = smoothed_means(sums, average, self._request.prior_rows)
            own = values[:-2][start : start + step]
            own[:, :, : terms - 1] = means.clip(-_LARGEST, _LARGEST).T.reshape(
                len(own), cells + 1, -1
            )
            if counted:  # Scaled to all rows, so that training rows are like new ones.
                counts = sums[0].reshape(len(own), -1) / average[0] * scales
                own[:, :, -1] = np.log1p(counts)
                typical += counts[:, -1] @ np.log1p(counts[:, -1]), counts[:, -1].sum()
                has_unseen |= not counts.all()
        if counted:  # A model knows what a count of 0 means only if training rows had one.
            values[-2 : -1 if has_unseen else None, :, -1] = typical[0] / (typical[1] or 1.0)
        return Cross(self._request.keys, combinations[order], values, counted)
