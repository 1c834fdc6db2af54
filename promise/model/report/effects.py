"""What each column does: the mean prediction when all rows are given one value of it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from promise.columns.times import DAY
from promise.contract.reports import Effect, EffectLine
from promise.encoding.recipes import CYCLE_DAYS, EPOCH_WEEKDAY, Number, OneHot, TargetEncoded, Time
from promise.model.report.labelled import classes_of, with_margins
from promise.model.report.probing import Probe, dense, with_cells
from promise.rows.blocks import Array, Inputs, Matrix

_MOST_COLUMNS, _MOST_LINES = 50, 4
_NUMBERS, _LEVELS = 16, 12
_LEAST_ROWS, _ENOUGH_ROWS = 24, 500
_MOST_VALUES = 2**22

_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
# For each cycle: its effect's kind, its values, and a time in Unix seconds at each of them.
_CYCLES: dict[str, tuple[str, Sequence[Any], Array]] = {
    "day": ("hour", range(24), np.arange(24) * DAY / 24),
    "week": ("weekday", _WEEKDAYS, (np.arange(7.0) - EPOCH_WEEKDAY) * DAY),
    "year": ("month", _MONTHS, (np.arange(12) + 0.5) / 12 * CYCLE_DAYS["year"] * DAY),
}
_TIME_STEPS = {"time": (DAY, 0), "hour": (DAY / 24, 24), "weekday": (DAY, 7)}


class _Sweep(NamedTuple):
    """`cells` has a row for each of `values`, to put in the matrix columns `part`.

    `codes` are the values as crosses take them, or None to leave the crosses as they are.
    """

    column: int
    kind: Any
    values: Sequence[float | str | None]
    part: slice
    cells: Matrix
    codes: Array | None = None


def effects(probe: Probe, columns: Sequence[int], work: float) -> list[Effect]:
    """Of the first `columns`, in their order."""
    sweeps = [
        sweep
        for column in columns[:_MOST_COLUMNS]
        for sweep in _sweeps(probe, column)
        if len(sweep.values) > 1
    ]
    sample, points = probe.sample, sum(len(sweep.values) for sweep in sweeps)
    row_values = sample.x.size // len(sample.y) + probe.model.loss_function.outputs
    count = np.clip(probe.affords(work) // max(points, 1), _LEAST_ROWS, _ENOUGH_ROWS)
    rows = sample.at(slice(max(min(count, _MOST_VALUES // (24 * row_values)), 1)))
    count = len(rows.y)

    def trials() -> Iterator[tuple[_Sweep, Inputs]]:
        for sweep in sweeps:
            value, row = np.divmod(np.arange(len(sweep.values) * count), count)
            repeated = rows.at(row)
            x = with_cells(repeated.x, sweep.part, sweep.cells[value])
            codes = probe.crossed_codes(x, sweep.column)
            if codes is not None and sweep.codes is not None:
                codes = _moved(codes, sweep.codes[value], sweep.kind)
                probe.model.schema.crossed.recode(x, sweep.column, codes)
            yield sweep, Inputs(x, repeated.offset)

    return [
        Effect(
            column=probe.model.schema.name(sweep.column),
            kind=sweep.kind,
            values=list(sweep.values),
            lines=_lines(probe, margins, rows.weight),
        )
        for sweep, margins in with_margins(probe.find_margins, trials())
    ]


def _moved(codes: Array, wanted: Array, kind: str) -> Array:
    """A time takes the wanted date, hour or weekday, and keeps the rest."""
    if kind not in _TIME_STEPS:
        return wanted
    step, cycle = _TIME_STEPS[kind]
    new, old = wanted // step, codes // step
    return codes + step * (new % cycle - old % cycle if cycle else new - old)


def _lines(probe: Probe, margins: Array, weight: Array) -> list[EffectLine]:
    """Of more than two classes, those that the column moves most."""
    model = probe.model
    classifies = model.loss_function.classifies
    predicted = model.probabilities_from(margins) if classifies else model.predictions_from(margins)
    by_value = predicted.reshape(-1, len(weight), model.loss_function.outputs)
    means = (weight / weight.sum()) @ by_value
    labels = classes_of(model)[-means.shape[1] :] if classifies else [None]
    moved = np.sort(np.argsort(-np.ptp(means, axis=0), kind="stable")[:_MOST_LINES])
    return [EffectLine(label=labels[line], means=means[:, line].tolist()) for line in moved]


def _sweeps(probe: Probe, column: int) -> Iterator[_Sweep]:
    recipe, part = probe.model.schema.recipe(column), probe.part(column)
    cells = probe.sample.x[:, part]
    if isinstance(recipe, Number):
        yield _numbers(column, recipe, part, dense(cells))
    elif isinstance(recipe, Time):
        yield from _times(column, recipe, part, dense(cells))
    elif isinstance(recipe, OneHot | TargetEncoded):
        levels, rows = _levels(recipe, cells)
        words = probe.model.schema.categories[column]
        values = [words[level] or None for level in levels]
        yield _Sweep(column, "category", values, part, rows, levels)


def _numbers(column: int, recipe: Number, part: slice, cells: Array) -> _Sweep:
    grid = _grid(cells[cells[:, 1] == 0, 0] if recipe.flag else cells[:, 0])
    # A store keeps most numbers in single precision, whose last digits are not the user's.
    values: list[float | None] = [_as_written(value) for value in grid + recipe.origin]
    if not recipe.flag:
        return _Sweep(column, "number", values, part, grid[:, None], grid + recipe.origin)
    rows = np.vstack([np.c_[grid, 0 * grid], [recipe.fill - recipe.origin, 1]])
    return _Sweep(
        column, "number", [*values, None], part, rows, np.r_[grid + recipe.origin, np.nan]
    )


def _times(column: int, recipe: Time, part: slice, cells: Array) -> Iterator[_Sweep]:
    days = _grid(cells[cells[:, -1] == 0, 0] if recipe.flag else cells[:, 0])
    seconds, first = np.round(recipe.origin + days * DAY), slice(part.start, part.start + 1)
    yield _Sweep(column, "time", seconds.tolist(), first, days[:, None], seconds)
    width = max(2 * recipe.harmonics, 1)
    for place, cycle in enumerate(recipe.cycles):
        kind, values, times = _CYCLES[cycle]
        start = 1 + place * width
        own = slice(part.start + start, part.start + start + width)
        phases = recipe.apply(times)[:, start : start + width]
        yield _Sweep(column, kind, values, own, phases, times if kind in _TIME_STEPS else None)
    if recipe.month_days:
        stop, january = part.stop - recipe.flag, np.arange(1, 32)
        both = np.c_[january, 31.0 - january]
        yield _Sweep(column, "day", range(1, 32), slice(stop - 2, stop), both)


def _levels(recipe: OneHot | TargetEncoded, cells: Matrix) -> tuple[Array, Matrix]:
    """The commonest levels, and the cells of each."""
    if isinstance(recipe, TargetEncoded):
        common = np.argsort(-np.array(recipe.shares), kind="stable")[:_LEVELS]
        levels = np.array(recipe.frequent)[common]
        return levels, recipe.apply(levels.astype(np.float64))
    levels = np.argsort(-cells.sum(axis=0), kind="stable")[:_LEVELS]
    ones = np.ones(len(levels)), levels, np.arange(len(levels) + 1)
    return levels, sparse.csr_array(ones, (len(levels), recipe.width))


def _grid(values: Array) -> Array:
    """Values that the rows have, leaving out the farthest. Some go by rank, some by distance."""
    values = values.astype(np.float64)
    distinct = np.unique(values)
    if len(distinct) <= _NUMBERS:
        return distinct
    by_rank = np.quantile(values, np.linspace(0.01, 0.99, _NUMBERS // 2 + 1), method="nearest")
    low, high = np.quantile(distinct, [0.01, 0.99], method="nearest")
    evenly = np.linspace(low, high, _NUMBERS // 2 + 1)[1:-1]
    return np.union1d(by_rank, distinct[np.searchsorted(distinct, evenly)])


def _as_written(value: np.float64) -> float:
    return float(str(np.float32(value))) if np.float32(value) == value else float(value)
