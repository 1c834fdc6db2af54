"""What each column does: the mean prediction when all rows are given one value of it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from promise.columns.times import DAY
from promise.contract.reports import Effect, EffectLine
from promise.encoding.recipes import CYCLE_DAYS, EPOCH_WEEKDAY, Number, OneHot, TargetEncoded, Time
from promise.model.report.labelled import Labelled, classes_of, with_margins
from promise.model.report.probing import Probe, dense
from promise.rows.blocks import Array, Inputs, Matrix, with_cells

_MOST_COLUMNS, _MOST_LINES = 50, 4
_NUMBERS, _LEVELS, _COMMONEST_LEVELS = 16, 12, 4
# A category's levels are screened on a few rows each.
_SCREENING_ROWS, _LEAST_SCREENED, _MOST_SCREENED = 8, 64, 2048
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
    left_out: int = 0

    def inputs(self, probe: Probe, rows: Labelled) -> Inputs:
        """All the rows with the first value, then with the second, and so on."""
        value, row = np.divmod(np.arange(len(self.values) * len(rows.y)), len(rows.y))
        repeated = rows.at(row)
        x = with_cells(repeated.x, self.part, self.cells[value])
        codes = probe.crossed_codes(x, self.column)
        if codes is not None and self.codes is not None:
            codes = _moved(codes, self.codes[value], self.kind)
            probe.model.schema.crossed.recode(x, self.column, codes)
        return Inputs(x, repeated.offset)


def effects(probe: Probe, columns: Sequence[int], work: float) -> list[Effect]:
    """Of the first `columns`, in their order."""
    sweeps = [
        sweep
        for column in columns[:_MOST_COLUMNS]
        for sweep in _sweeps(probe, column, work / min(len(columns), _MOST_COLUMNS))
        if len(sweep.values) > 1
    ]
    sample, points = probe.sample, sum(len(sweep.values) for sweep in sweeps)
    row_values = sample.x.size // len(sample.y) + probe.model.loss_function.outputs
    count = np.clip(probe.affords(work) // max(points, 1), _LEAST_ROWS, _ENOUGH_ROWS)
    rows = sample.at(slice(max(min(count, _MOST_VALUES // (24 * row_values)), 1)))
    trials = ((sweep, sweep.inputs(probe, rows)) for sweep in sweeps)
    return [
        Effect(
            column=probe.model.schema.name(sweep.column),
            kind=sweep.kind,
            values=list(sweep.values),
            lines=_lines(probe, margins, rows.weight),
            left_out=sweep.left_out,
        )
        for sweep, margins in with_margins(probe.find_margins, trials)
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


def _sweeps(probe: Probe, column: int, work: float) -> Iterator[_Sweep]:
    recipe, part = probe.model.schema.recipe(column), probe.part(column)
    cells = probe.sample.x[:, part]
    if isinstance(recipe, Number):
        yield _numbers(column, recipe, part, dense(cells))
    elif isinstance(recipe, Time):
        yield from _times(column, recipe, part, dense(cells))
    elif isinstance(recipe, OneHot | TargetEncoded):
        yield _levels(probe, column, recipe, work)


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


def _levels(probe: Probe, column: int, recipe: OneHot | TargetEncoded, work: float) -> _Sweep:
    """The commonest few, and those that add most to the variance of the margins."""
    sample, part, words = probe.sample, probe.part(column), probe.model.schema.categories[column]
    if isinstance(recipe, TargetEncoded):
        rare = max(1 - sum(recipe.shares), 0) / max(len(words) - len(recipe.frequent), 1)
        shares = np.full(len(words), rare)
        shares[list(recipe.frequent)] = recipe.shares
        unusual = np.abs(recipe.means[: len(words)] - recipe.means[-1]).sum(axis=1)
        levels = np.lexsort([-unusual, -shares])
    else:
        shares = sample.x[:, part].sum(axis=0) + 0.5
        levels = np.argsort(-shares, kind="stable")

    def sweep(levels: Array) -> _Sweep:
        ones = np.ones(len(levels)), levels, np.arange(len(levels) + 1)
        cells: Matrix = sparse.csr_array(ones, (len(levels), len(words)))
        if isinstance(recipe, TargetEncoded):
            cells = recipe.apply(levels.astype(np.float64))
        values = [words[level] or None for level in levels]
        return _Sweep(column, "category", values, part, cells, levels, len(words) - len(levels))

    if len(levels) <= _LEVELS:
        return sweep(levels)
    rows = sample.at(slice(_SCREENING_ROWS))
    row_values = rows.x.size // len(rows.y) + probe.model.loss_function.outputs
    affordable = min(probe.affords(work), _MOST_VALUES // row_values) // _SCREENING_ROWS
    levels = levels[: np.clip(affordable, _LEAST_SCREENED, _MOST_SCREENED)]
    ((_, margins),) = with_margins(probe.find_margins, [(None, sweep(levels).inputs(probe, rows))])
    by_level = margins.reshape(len(levels), -1)
    shifts = by_level - np.average(by_level, axis=0, weights=shares[levels])
    matters = shares[levels] * (shifts**2).mean(axis=1)
    matters[:_COMMONEST_LEVELS] = np.inf
    return sweep(levels[np.sort(np.argsort(-matters, kind="stable")[:_LEVELS])])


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
