"""Target encoding: the label's mean at each level, for features that cannot use one-hot columns.

A training row must not see its own label, nor any that a new row could not: it gets the means of
the other folds or, by time, of the earlier periods.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from promise.encoding.recipes import places
from promise.encoding.schema import Schema
from promise.rows.blocks import Array, Rows
from promise.rows.labels import MAX_NUMBERED_CLASSES
from promise.rows.splits import SplitPolicy, fold_numbers
from promise.rows.summary import Summary

FOLDS = 5
# Every level starts with this many rows' worth of the overall mean.
_PRIOR_ROWS = 20
_CLASSES_AVERAGED = 4


@dataclass(frozen=True)
class TargetEncoder:
    """`tables[column]` is (cells + 1, levels + 1, targets), fitted to the first `rows` rows.

    A cell is a fold of a period. The last table, for new rows, leaves nothing out. The last row of
    each is the overall mean.
    """

    tables: dict[int, Array]
    rows: int
    policy: SplitPolicy

    @classmethod
    def fit(
        cls, blocks: Iterable[Rows], levels: Mapping[int, int], schema: Schema, summary: Summary
    ) -> "TargetEncoder":
        sums: dict[int, Array] = {}
        rows, totals, policy = 0, np.zeros(1), summary.policy
        periods, folds = _shape(policy)
        for block in blocks:
            terms = _terms(block, schema, summary)
            cells = _cells(policy, block, rows)
            for column, count in levels.items():
                if column not in sums:
                    sums[column] = np.zeros((len(terms), periods * folds + 1, count + 1))
                slots = cells * (count + 1) + places(block.x[:, column]) % (count + 1)
                for table, term in zip(sums[column], terms, strict=True):
                    np.add.at(table.reshape(-1), slots, term)
            rows, totals = rows + len(block), totals + terms.sum(axis=1)
        prior = _PRIOR_ROWS * totals / rows if totals[0] else np.eye(len(totals))[0]
        tables = {column: _means(sums.pop(column), prior, policy) for column in levels}
        return cls(tables, rows, policy)

    def out_of_fold(self, column: int, rows: Rows, first_row: int) -> Array:
        """For consecutive training rows of codes."""
        cells = _cells(self.policy, rows, first_row)
        if not self.policy.groups:  # Later rows, which went into no mean, are like new ones.
            cells[max(self.rows - first_row, 0) :] = -1
        return self.tables[column][cells, places(rows.x[:, column])]


def _shape(policy: SplitPolicy) -> tuple[int, int]:
    return len(policy.period_starts) + 1, 1 if policy.only_by_time else FOLDS


def _cells(policy: SplitPolicy, rows: Rows, first_row: int) -> Array:
    folds = _shape(policy)[1]
    return policy.periods(rows) * folds + fold_numbers(rows, first_row, folds)


def _terms(rows: Rows, schema: Schema, summary: Summary) -> Array:
    """(1 + targets, rows): what each row adds to a mean's denominator, and to its numerators."""
    weight = np.ones(len(rows)) if rows.weight is None else rows.weight
    # Amounts go by their deviations, which float32 holds whatever their size.
    unit = np.sqrt(summary.label_variance) or 1.0
    if schema.exposure is not None:
        return weight * np.array([rows.x[:, schema.exposure], rows.y / unit])
    classes = len(schema.classes or ())
    targets = []
    if classes <= 2 or not schema.has_word_labels:
        targets.append((rows.y - summary.label_mean) / unit)
    if classes > 2 and (schema.has_word_labels or classes <= MAX_NUMBERED_CLASSES):
        frequent = np.argsort(np.negative(summary.label_weights), kind="stable")
        targets += [rows.y == summary.labels[place] for place in frequent[:_CLASSES_AVERAGED]]
    return weight * np.array([np.ones(len(rows)), *targets])


def _means(sums: Array, prior: Array, policy: SplitPolicy) -> Array:
    sums[:, :, -1] = 0
    sums[:, -1] = sums.sum(axis=1)
    known = sums[:, :-1].reshape(len(sums), *_shape(policy), -1)
    if policy.by_time:
        known = np.concatenate([0 * known[:, :1], known[:, :-1].cumsum(axis=1)], axis=1)
    if not policy.only_by_time:
        known = known.sum(axis=2, keepdims=True) - known
    sums[:, :-1] = known.reshape(len(sums), -1, sums.shape[2])
    sums += prior[:, None, None]
    return np.ascontiguousarray(np.moveaxis(sums[1:] / sums[0], 0, -1), np.float32)
