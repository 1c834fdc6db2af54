"""Warn that a table calls for `group` or `time`, from a random sample of its training rows."""

import re

import numpy as np

from promise.columns.times import DAY
from promise.encoding.schema import Schema
from promise.rows.blocks import Array, Rows

_ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|key|code|no|nr|nbr|num|number))|.*[a-z]I[dD]")
_MOST_CANDIDATES, _MOST_FITTED = 20, 50
_LEAST_PAIRS, _LEAST_IDS = 30, 30
# A column is shared if rows with one id agree in this share of the cases that chance leaves.
_SHARED, _SHARED_COLUMNS = 0.75, 3
# The correlations of errors that count, between neighbours in time and between rows of one id.
_NEIGHBOURS_AGREE, _IDS_AGREE = 0.15, 0.25
_BINS, _PRIOR_ROWS = 16, 10


def split_hints(sample: Rows, schema: Schema) -> list[str]:
    hints: list[str] = []
    if len(sample) <= _LEAST_PAIRS:
        return hints
    if found := _group_column(sample, schema):
        column, shared = found
        hints.append(
            f"Rows with the same value in {schema.describe(column)} also agree in {shared} of the "
            "other columns. If the model is for values that it has not seen, such as new "
            "customers, name that column in `group`, or the scores will be too good."
        )
    if (time := _time_column(sample, schema)) is not None:
        hints.append(
            f"Rows that are close in {schema.describe(time)} have similar errors. If the model is "
            "for later rows, name that column in `time`, or the scores will be too good."
        )
    return hints


def _group_column(sample: Rows, schema: Schema) -> tuple[int, int] | None:
    """The likeliest column of ids, and how many other columns its rows share."""
    x, others = sample.x, schema.inputs - 1
    named = [
        c in schema.categories or bool(_ID_NAME.fullmatch(schema.name(c)))
        for c in range(others + 1)
    ]
    top = np.nan_to_num(x[:1000])
    whole = np.flatnonzero((top == top.round()).all(axis=0)).tolist()
    distinct = {c: len(np.unique(top[:, c])) for c in whole if c not in schema.times}
    ranked = sorted(distinct, key=lambda column: (not named[column], -distinct[column]))
    for column in [c for c in ranked if distinct[c] >= _LEAST_IDS][:_MOST_CANDIDATES]:
        first, second = _neighbours(sample, column)
        same = x[first, column] == x[second, column]
        if "" in schema.categories.get(column, ())[:1]:
            same &= x[first, column] > 0
        first, second = first[same], second[same]
        if len(first) < _LEAST_PAIRS:
            continue
        some = slice(None, None, 1 + len(first) // 2000)
        agree = _agreement(x[first[some]], x[second[some]])
        chance = _agreement(top[1:], top[:-1])
        shared = int(((chance < 0.9) & (agree - chance >= _SHARED * (1 - chance))).sum()) - 1
        if shared < max(1, min(_SHARED_COLUMNS, others / 2)):
            continue
        # A number with no telling name may be a measurement, so its rows must also err alike.
        if named[column] or _agree(_errors(sample, schema, column), first, second, _IDS_AGREE):
            return column, shared
    return None


def _time_column(sample: Rows, schema: Schema) -> int | None:
    for column in schema.times[:_MOST_CANDIDATES]:
        first, second = _neighbours(sample, column)
        # Times of day alone have no earlier and later.
        if len(first) < _LEAST_PAIRS or np.nanmax(np.abs(sample.x[:, column])) < DAY:
            continue
        errors = _errors(sample, schema, column)
        # A steady effect, as of a date of birth, is no sign that the rows form a series.
        trend = _ranks(np.nan_to_num(sample.x[:, column]))
        errors -= trend * (trend @ errors) / (trend @ trend or 1.0)
        if _agree(errors, first, second, _NEIGHBOURS_AGREE):
            return column
    return None


def _neighbours(sample: Rows, column: int) -> tuple[Array, Array]:
    """The pairs of rows that are next to each other in a column, unless they are copies."""
    values = sample.x[:, column]
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    if sample.group is not None:
        order = order[np.sort(np.unique(sample.group[order], return_index=True)[1])]
    return order[:-1], order[1:]


def _agreement(ours: Array, theirs: Array) -> Array:
    return (np.nan_to_num(ours) == np.nan_to_num(theirs)).mean(axis=0)


def _agree(errors: Array, first: Array, second: Array, least: float) -> bool:
    covariance = errors[first] @ errors[second] / len(first)
    return bool(covariance > max(least, 4 / np.sqrt(len(first))) * errors.var() + 1e-6)


def _ranks(values: Array) -> Array:
    """From -1/2 to 1/2."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - counts / 2)[places] / len(values) - 0.5


def _errors(sample: Rows, schema: Schema, without: int) -> Array:
    """What is left of the label by an additive fit to the other columns' bins, and the calendar."""
    y = sample.y
    if schema.has_word_labels:
        y = y == np.bincount(y.astype(np.intp)).argmax()
    errors, binned = _ranks(y), []
    for column in [c for c in range(schema.inputs) if c != without][:_MOST_FITTED]:
        values = sample.x[:, column]
        if column not in schema.categories:
            edges = np.sort(values[:2000])
            values = np.searchsorted(edges[:: 1 + len(edges) // _BINS], values)
        binned.append(values)
    if without in schema.times:
        seconds = np.nan_to_num(sample.x[:, without])
        days = (seconds // DAY).astype("datetime64[D]")
        binned += [seconds // 3600 % 24, seconds // DAY % 7, seconds // 3600 % (7 * 24)]
        binned += [days - days.astype("datetime64[M]")]
    for bins in 3 * [values.astype(np.intp) for values in binned]:
        errors -= (np.bincount(bins, errors) / (np.bincount(bins) + _PRIOR_ROWS))[bins]
    return errors - errors.mean()
