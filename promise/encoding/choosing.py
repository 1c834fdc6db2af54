"""Choose each column's recipe from the training rows, and work out the matrix's statistics."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from promise.columns.times import DAY
from promise.encoding.crosses import Cross
from promise.encoding.recipes import (
    CYCLE_DAYS,
    Number,
    Omitted,
    OneHot,
    Recipe,
    TargetEncoded,
    Time,
    month_days,
    phase,
)
from promise.encoding.scalings.standard import is_constant
from promise.encoding.schema import Schema
from promise.encoding.text import Text
from promise.rows.blocks import Array, Rows
from promise.rows.summary import Summary

# What a feature map wants: a column for each level, or a few dense columns for each category.
Layout = Literal["one_hot", "compact"]

# In the compact layout each category's commonest levels get a column, fewer if there are many.
MOST_ONE_HOT_LEVELS, _FEWEST_ONE_HOT_LEVELS, _ONE_HOT_COLUMNS = 32, 4, 320
# One-hot columns stay dense up to this many, or while they are under three times the other columns.
_MAX_DENSE_LEVELS = 128
# Beyond these, a typical row has nothing: such levels' coefficients average about zero.
_USUAL_LEVELS = 256
# Three harmonics can give each day of the week its own effect.
_HARMONICS = 3
# A cycle is told from a trend once the rows span this much of it, or for a phase, more.
_CYCLES_SPANNED = {"one_hot": 0.9, "compact": 1.5}
# In fewer months, a day of the month is little more than a name for a date.
_MONTH_DAYS_SPAN = 90 * DAY


@dataclass(frozen=True)
class CategoryEncoding:
    """For the compact layout. `tables` are by input, and the `useless` inputs are left out."""

    one_hot_levels: int
    tables: dict[int, Cross] = field(default_factory=dict)
    crosses: tuple[Cross, ...] = ()
    useless: tuple[int, ...] = ()


def one_hot_levels(levels: Iterable[int]) -> int:
    """How many levels get a column, in categories of so many `levels`."""
    counts = np.arange(_FEWEST_ONE_HOT_LEVELS + 1, MOST_ONE_HOT_LEVELS + 1)
    widths = np.minimum.outer(counts, list(levels)).sum(axis=1)
    return _FEWEST_ONE_HOT_LEVELS + int((widths <= _ONE_HOT_COLUMNS).sum())


def choose_recipes(
    schema: Schema,
    summary: Summary,
    shares: Mapping[int, Array],
    sample: Rows | None,
    categories: CategoryEncoding,
    layout: Layout,
) -> Schema:
    """`shares` are each category's levels' shares of the training weight."""
    compact, levels = layout == "compact", sum(map(len, shares.values()))
    is_sparse = not compact and levels > max(_MAX_DENSE_LEVELS, 3 * schema.inputs)
    missing = np.zeros(schema.inputs) if summary.missing is None else summary.missing
    flagged = (missing > 0) & (missing < 1)
    recipes: dict[int, Recipe] = {}
    # Scaling leaves a sparse matrix uncentred, so its numbers are centred here.
    for column in np.flatnonzero(flagged | is_sparse).tolist():
        mean = float(summary.mean[column])
        recipes[column] = Number(mean, bool(flagged[column]), mean if is_sparse else 0.0)
    for column in schema.times:
        assert sample is not None
        cycles = _cycles(sample.x[:, column], _CYCLES_SPANNED[layout])
        harmonics = 0 if compact else _HARMONICS
        by_day = compact and _has_month_days(sample.x[:, column])
        recipes[column] = Time(
            float(summary.mean[column]), cycles, harmonics, bool(flagged[column]), by_day
        )
    for column, share in shares.items():
        recipes[column] = _target_encoded(column, share, categories) if compact else _one_hot(share)
    constant = is_constant(summary) & ~flagged
    constant[list(shares)] = [len(share) == 1 for share in shares.values()]
    constant[schema.offset_inputs] = True
    omitted = np.flatnonzero(constant).tolist() if compact and not constant.all() else []
    recipes |= dict.fromkeys([*omitted, *schema.offset_inputs, *categories.useless], Omitted())
    recipes |= dict.fromkeys(schema.texts, Text.blank(schema.text_width))
    fills = summary.mean.tolist() if schema.coded else schema.means
    empty = tuple(np.setdiff1d(np.flatnonzero(missing == 1), schema.times + schema.texts).tolist())
    schema = replace(schema, crosses=categories.crosses)
    return replace(
        schema, coded=False, recipes=recipes, sparse_matrix=is_sparse, means=fills, empty=empty
    )


def _cycles(seconds: Array, spanned: float) -> tuple[str, ...]:
    seconds = seconds[~np.isnan(seconds)]
    days = np.ptp(seconds) / DAY if len(seconds) else 0.0
    # Clock times with no date lie on the first day of 1970.
    clocks = days > 0 and seconds.min() >= 0 and seconds.max() <= DAY
    return tuple(
        cycle
        for cycle, length in CYCLE_DAYS.items()
        if (days >= spanned * length or (clocks and cycle == "day" and spanned < 1))
        and np.ptp(phase(seconds, cycle)) > 0
    )


def _has_month_days(seconds: Array) -> bool:
    """Monthly rows, dated by their first or last day, have none."""
    seconds = seconds[~np.isnan(seconds)]
    spans = len(seconds) > 0 and np.ptp(seconds) >= _MONTH_DAYS_SPAN
    return bool(spans and all(map(np.ptp, month_days(seconds))))


def _most_frequent(share: Array, count: int) -> tuple[tuple[int, ...], tuple[float, ...]]:
    levels = np.sort(np.argsort(-share, kind="stable")[:count])
    return tuple(levels.tolist()), tuple(share[levels].tolist())


def _one_hot(share: Array) -> OneHot:
    usual = min(_USUAL_LEVELS, int((share > 1e-3).sum()))
    return OneHot(len(share), *_most_frequent(share, usual))


def _target_encoded(column: int, share: Array, categories: CategoryEncoding) -> TargetEncoded:
    frequent = _most_frequent(share, categories.one_hot_levels)
    if (table := categories.tables.get(column)) is None:
        return TargetEncoded(*frequent, np.empty((len(share) + 1, 0), np.float32))
    means = np.tile(table.values[-1, -1].astype(np.float32), (len(share) + 1, 1))
    means[table.combinations] = table.values[:-2, -1]
    return TargetEncoded(*frequent, means, table.counted)


def encoded_summary(
    schema: Schema, summary: Summary, shares: Mapping[int, Array], sample: Rows | None
) -> Summary:
    """Exact statistics, but those of cycles, target encodings and crosses are the sample's."""
    mean, variance = np.zeros(schema.width), np.zeros(schema.width)
    unscaled = np.zeros(schema.width, bool)
    filled_variance = summary.filled_variance

    def set_marks(start: int, share: Array) -> None:
        part = slice(start, start + len(share))
        mean[part], variance[part], unscaled[part] = share, share * (1 - share), True

    for column, recipe, part in schema.parts():
        if sample and isinstance(recipe, Time | TargetEncoded):
            seen = Summary.of(replace(sample, x=recipe.apply(sample.x[:, column])))
            mean[part], variance[part] = seen.mean, seen.variance
        if isinstance(recipe, OneHot):
            set_marks(part.start, shares[column])
        elif isinstance(recipe, TargetEncoded):
            set_marks(part.start, np.array(recipe.shares))
        elif isinstance(recipe, Time):
            mean[part.start], variance[part.start] = 0, filled_variance[column] / DAY**2
            unscaled[part.start + 1 : part.stop] = recipe.harmonics > 0
        elif isinstance(recipe, Number):
            mean[part.start] = summary.mean[column] - recipe.origin
            variance[part.start] = filled_variance[column]
        if isinstance(recipe, Number | Time) and recipe.flag and summary.missing is not None:
            set_marks(part.stop - 1, summary.missing[column : column + 1])
    if sample and schema.crosses:
        x = np.zeros((len(sample), schema.crossed.width))
        schema.crossed.fill(x, sample.x, summary.policy.cells(sample, 0))
        seen = Summary.of(replace(sample, x=x))
        mean[-seen.columns :], variance[-seen.columns :] = seen.mean, seen.variance
    return replace(
        summary,
        sparse=schema.sparse_matrix,
        nonzeros=summary.rows * schema.row_values,
        mean=mean,
        variance=variance,
        unscaled=unscaled if unscaled.any() else None,
        missing=None,
        level_weights=None,
    )
