"""Target encoding: the label's mean at each level, for features that cannot use one-hot columns.

A row that went into the means gets those of the other folds, or it would see its own label.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from promise.encoding.recipes import places
from promise.encoding.schema import Schema
from promise.rows.blocks import Array, Rows
from promise.rows.labels import MAX_NUMBERED_CLASSES
from promise.rows.summary import Summary

FOLDS = 5
# Every level starts with this many rows' worth of the overall mean.
_PRIOR_ROWS = 20
_CLASSES_AVERAGED = 4


@dataclass(frozen=True)
class TargetEncoder:
    """`tables[column]` is (FOLDS + 1, levels + 1, targets), fitted to the first `rows` rows.

    Table k leaves fold k out, and the last leaves nothing out. Its last row is the overall mean.
    """

    tables: dict[int, Array]
    rows: int

    @classmethod
    def fit(
        cls, blocks: Iterable[Rows], levels: Mapping[int, int], schema: Schema, summary: Summary
    ) -> "TargetEncoder":
        sums: dict[int, Array] = {}
        rows, totals = 0, np.zeros(1)
        for block in blocks:
            terms = _terms(block, schema, summary)
            folds = np.arange(rows, rows + len(block)) % FOLDS
            for column, count in levels.items():
                if column not in sums:
                    sums[column] = np.zeros((len(terms), FOLDS + 1, count + 1))
                cells = folds * (count + 1) + places(block.x[:, column]) % (count + 1)
                for table, term in zip(sums[column], terms, strict=True):
                    np.add.at(table.reshape(-1), cells, term)
            rows, totals = rows + len(block), totals + terms.sum(axis=1)
        prior = _PRIOR_ROWS * totals / rows if totals[0] else np.eye(len(totals))[0]
        return cls({column: _means(sums.pop(column), prior) for column in levels}, rows)

    def out_of_fold(self, column: int, codes: Array, first_row: int) -> Array:
        """For consecutive training rows."""
        numbers = np.arange(first_row, first_row + len(codes))
        return self.tables[column][
            np.where(numbers < self.rows, numbers % FOLDS, FOLDS), places(codes)
        ]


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


def _means(sums: Array, prior: Array) -> Array:
    sums[:, :, -1] = 0
    np.subtract(sums.sum(axis=1, keepdims=True), sums, out=sums)
    sums += prior[:, None, None]
    return np.ascontiguousarray(np.moveaxis(sums[1:] / sums[0], 0, -1), np.float32)
