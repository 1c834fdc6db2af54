"""Which of the user's columns matter: the rise in loss when each is shuffled among the rows.

Every column is measured on some first rows of the sample. The rows then double for the columns
that may be among the leading ones, until those are settled or the sample is used up.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from promise.contract.reports import Importance
from promise.model.report.estimates import Means, interval
from promise.model.report.groups import Z
from promise.model.report.labelled import row_losses, with_margins
from promise.model.report.probing import Probe
from promise.rows.blocks import Array, Inputs, Matrix, with_cells

_MOST_COLUMNS, _LEAST_COLUMNS = 1000, 50
# A model that affords each column fewer rows than this has fewer of its columns measured.
_AFFORDED_ROWS = 200
# A few rows can hold most of a rise, and an interval from rows that miss them is falsely narrow.
_LEAST_ROWS, _LEAST_CHANGED_ROWS = 1000, 100
_LEADING_COLUMNS, _MOST_CONTENDERS = 5, 20
# An importance is settled when its interval reaches no further than this share of it.
_TOLERANCE = 0.1
# Below this share of the largest importance, columns need no ranking.
_NEGLIGIBLE = 0.01
# Few rows are shuffled several times over, up to this many in all.
_ENOUGH_ROWS, _MOST_SHUFFLES = 10_000, 10


def importances(
    probe: Probe, work: float, rng: np.random.Generator, warn: Callable[[str], None]
) -> dict[int, Importance]:
    """By input, most important first. `work` sizes the first round, and bounds the columns."""
    schema, affordable = probe.model.schema, probe.affords(work)
    columns = np.setdiff1d(np.arange(schema.inputs), schema.offset_inputs)
    most = int(np.clip(affordable // _AFFORDED_ROWS, _LEAST_COLUMNS, _MOST_COLUMNS))
    if len(columns) > most:
        warn(
            f"Of {len(columns):,} columns, importances were measured for the {most:,} that go most "
            "with the predictions."
        )
        columns = np.sort(columns[np.argsort(-_promise(probe)[columns], kind="stable")[:most]])
    rows = min(max(affordable // max(len(columns), 1), _LEAST_ROWS), _ENOUGH_ROWS)
    total = len(probe.sample.y)
    shuffler = _Shuffler(probe, min(max(rows // total, 1), _MOST_SHUFFLES), rng)
    varying = {*probe.owners(np.flatnonzero(probe.deviations)).tolist(), *schema.crossed.carried}
    rises = [_Rise(column, probe) for column in columns.tolist() if column in varying]
    unsettled = rises
    while unsettled:
        shuffler.measure(unsettled, min(rows, total))
        unsettled = [rise for rise in _unsettled(rises) if rise.rows < total]
        rows *= 2
    found = {
        c: Importance(column=schema.name(c), importance=0, rows=total) for c in columns.tolist()
    }
    found |= {rise.column: rise.as_importance(schema.name(rise.column)) for rise in rises}
    return dict(sorted(found.items(), key=lambda entry: -entry[1].importance))


class _Rise:
    """One column's rise in loss on the first `rows`. The shuffle altered `changed` of them."""

    def __init__(self, column: int, probe: Probe):
        self.column, self.rows, self.changed = column, 0, 0
        self.mean = self.half_width = 0.0
        self._means = Means("rise", groups=probe.groups)
        self._probe = probe

    def add(self, rises: Array, donors: Array, changed: int) -> None:
        """Of the sample's next rows. Both are (rows, shuffles)."""
        sample, groups = self._probe.sample, self._probe.groups
        takers = np.arange(self.rows, self.rows + len(rises))
        rises = np.nan_to_num(rises).clip(-1e250, 1e250)
        if groups.size:
            # A rise depends on the group that gave the cell as much as on the one that took it.
            # Adding it to both halves the error, and counts each pair's own noise twice.
            takers = np.repeat(takers, rises.shape[1])
            places = [of[side] for of in groups.places(sample) for side in (takers, donors.ravel())]
            self._means.add(sample.weight[takers], places, rise=rises.ravel())
            both, own = 2 * self._means.error(rise=1), self._means.row_error(rise=1)
            error = np.sqrt(np.maximum(both * both - own * own, own * own))
        else:
            self._means.add(sample.weight[takers], rise=rises.mean(axis=1))
            error = self._means.error(rise=1)
        self.mean, self.half_width = self._means["rise"], Z * error
        self.rows += len(rises)
        self.changed += changed

    def as_importance(self, name: str) -> Importance:
        ends = interval(self.mean, self.half_width)
        if ends and self._probe.groups.size and self.mean > 0:
            # A rise has a long upper tail, which few groups miss. This end is as on a log scale.
            ends = ends[0], ends[1] + self.half_width * min(self.half_width / self.mean, 1) / 2
        return Importance(column=name, importance=self.mean, interval=ends, rows=self.rows)


def _unsettled(rises: list[_Rise]) -> list[_Rise]:
    """The columns that need more rows. The contenders go on together, so that they compare."""
    leading = sorted(rises, key=lambda rise: -rise.mean)[:_LEADING_COLUMNS]
    bar = max(min(rise.mean - rise.half_width for rise in leading), _NEGLIGIBLE * leading[0].mean)
    hopeful = sorted(rises, key=lambda rise: -rise.mean - rise.half_width)[:_MOST_CONTENDERS]
    contenders = {*leading, *(rise for rise in hopeful if rise.mean + rise.half_width > bar)}
    if not any(
        rise.mean + rise.half_width > bar and rise.half_width > _TOLERANCE * rise.mean
        for rise in contenders
    ):
        contenders = set()
    return [rise for rise in rises if rise in contenders or rise.changed < _LEAST_CHANGED_ROWS]


class _Shuffler:
    """Predicts only the rows that a shuffle alters, so a column that seldom varies costs little."""

    def __init__(self, probe: Probe, shuffles: int, rng: np.random.Generator):
        self._probe, x = probe, probe.sample.x
        self._by_column = x if isinstance(x, np.ndarray) else sparse.csc_array(x)
        # (rows, shuffles): the row whose cell each one gets.
        self._donors = np.column_stack([rng.permutation(x.shape[0]) for _ in range(shuffles)])
        self._losses = np.empty(0)

    def measure(self, rises: list[_Rise], stop: int) -> None:
        """Bring each up to the first `stop` rows."""
        probe, sample, shuffles = self._probe, self._probe.sample, self._donors.shape[1]

        def trials() -> Iterator[tuple[tuple[_Rise | None, Array], Inputs]]:
            if len(new := np.arange(len(self._losses), stop)):
                yield (None, new), sample.at(new).inputs
            for rise in rises:
                part = probe.part(rise.column)
                cells = self._by_column[:, part]
                cells = cells if isinstance(cells, np.ndarray) else sparse.csr_array(cells)
                takers = np.repeat(np.arange(rise.rows, stop), shuffles)
                givers = self._donors[rise.rows : stop].ravel()
                given, codes = cells[givers], probe.crossed_codes(sample.x, rise.column)
                changed = _differing_rows(cells[takers], given)
                if codes is not None:
                    changed = np.union1d(changed, np.flatnonzero(codes[takers] != codes[givers]))
                if len(changed):
                    rows = sample.at(takers[changed])
                    x = with_cells(rows.x, part, given[changed])
                    if codes is not None:
                        probe.model.schema.crossed.recode(x, rise.column, codes[givers[changed]])
                    yield (rise, changed), Inputs(x, rows.offset)
                else:
                    donors = self._donors[rise.rows : stop]
                    rise.add(np.zeros(donors.shape), donors, 0)

        for (rise, changed), margins in with_margins(probe.find_margins, trials()):
            places = changed if rise is None else rise.rows + changed // shuffles
            losses = row_losses(probe.model, margins, sample.y[places])
            if rise is None:
                self._losses = np.r_[self._losses, losses]
            else:
                donors = self._donors[rise.rows : stop]
                increases = np.bincount(changed, losses - self._losses[places], donors.size)
                rise.add(increases.reshape(donors.shape), donors, len(changed))


def _differing_rows(a: Matrix, b: Matrix) -> Array:
    return np.flatnonzero((a != b).sum(axis=1))


def _promise(probe: Probe) -> Array:
    """A cheap guess at each input's importance, by which to choose among too many."""
    model, rows, deviations = probe.model, probe.sample, probe.deviations
    if model.features.is_identity:
        pull = np.abs(model.in_input_units().coef).max(axis=0) * deviations
    else:
        ((_, margins),) = with_margins(probe.find_margins, [(None, Inputs(rows.x))])
        centred = (margins - margins.mean(axis=0)).reshape(len(margins), -1)
        covariance = np.abs(rows.x.T @ centred).max(axis=1)
        pull = covariance / np.where(deviations > 0, deviations, np.inf)
    promise = np.bincount(probe.owners(np.arange(len(pull))), pull**2, model.schema.inputs)
    promise[model.schema.crossed.carried] = np.inf
    return promise
