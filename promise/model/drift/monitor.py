"""Counts new rows into a profile's bins as they pass, in memory that does not grow."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from promise.columns.cells import counted, listed, shown
from promise.columns.remarks import CellCount
from promise.contract.monitoring import Drift, TrainingRecord, no_profile
from promise.encoding.schema import Schema
from promise.model.drift.changes import LEAST_ROWS, Counts, judge
from promise.model.drift.profile import Profile, bin_counts, sorted_columns, without_gaps
from promise.rows.blocks import Array, Matrix

# After this many rows, the bins take a falling share of them. Gaps and far cells are all counted.
_ROWS_BINNED = 100_000
_COLUMNS_NAMED = 5


class DriftMonitor:
    """Give `add` to whatever reads the rows. With no profile, it has nothing to warn of."""

    def __init__(self, schema: Schema, profile: Profile | None, training: TrainingRecord | None):
        self._schema, self._training = schema, training
        self.has_profile = profile is not None
        self._profile = profile or Profile(rows=0, sampled_rows=0, columns=[])
        self._rows = self._binned_rows = 0
        self._gaps, self._outside = np.zeros((2, len(self._profile.columns)), np.int64)
        self._far_examples: dict[int, float] = {}
        self._bins: dict[int, Array] = {}
        self._waiting: list[Matrix] = []
        self._unseen: dict[CellCount, None] = {}

    def add(self, codes: Matrix, unseen: CellCount) -> None:
        """`unseen` is the running count of the coder that made these codes."""
        if not self._profile.columns or not codes.shape[0]:
            return
        self._rows += codes.shape[0]
        self._unseen[unseen] = None
        self._count_gaps_and_far_cells(codes)
        # A request of a few rows never needs its bins, and so never pays for them.
        self._waiting.append(codes)
        if self._rows >= LEAST_ROWS:
            self._bin_waiting()

    def require_profile(self) -> None:
        if not self.has_profile:
            raise no_profile()

    def warnings(self) -> list[str]:
        are_few = self._rows < LEAST_ROWS
        return [] if are_few and not self._far_examples else self._drift(are_few).warnings

    def drift(self) -> Drift:
        self.require_profile()
        self._bin_waiting()
        drift = self._drift()
        drift.limitations = list(self._limitations())
        return drift

    def _limitations(self) -> Iterator[str]:
        if self._rows < LEAST_ROWS:
            yield f"Under {LEAST_ROWS} rows, only values far outside the training range are found."
        if (checked := len(self._profile.columns)) < (inputs := self._schema.inputs):
            yield f"Only the {checked:,} fullest of the {inputs:,} columns are checked."

    def _drift(self, only_far: bool = False) -> Drift:
        profile, unseen = self._profile, sum((c.counts for c in self._unseen), Counter[int]())
        examples = {key: word for c in self._unseen for key, word in c.examples.items()}
        columns = []
        for place in self._far_examples if only_far else range(len(profile.columns)):
            column = profile.columns[place]
            counts = Counts(
                rows=self._rows,
                binned_rows=self._binned_rows,
                bins=self._bins.get(place, np.zeros(len(column.counts))),
                gaps=int(self._gaps[place]) - unseen[column.input],
                unseen=unseen[column.input],
                unseen_example=examples.get(column.input),
                outside=int(self._outside[place]),
                far_example=self._far_examples.get(place),
            )
            columns.append(judge(self._schema, profile, column, counts))
        columns.sort(key=lambda column: (not column.drifted, not column.changes, -column.score))
        drift = Drift(
            rows=self._rows, training_rows=profile.rows, training=self._training, columns=columns
        )
        drift.warnings = list(_warnings(drift))
        return drift

    def _count_gaps_and_far_cells(self, codes: Matrix) -> None:
        limits = self._profile.limits
        x = codes if len(limits.inputs) == codes.shape[1] else codes[:, limits.inputs]
        values, at = (x, slice(None)) if isinstance(x, np.ndarray) else (x.data, x.indices)

        def places(marked: Array) -> Array:
            return marked.nonzero()[1] if isinstance(x, np.ndarray) else x.indices[marked]

        if (gaps := np.isnan(values)).any():
            self._gaps += np.bincount(places(gaps), minlength=x.shape[1])
        if (far := (values < limits.low[at]) | (values > limits.high[at])).any():
            columns, cells = places(far), values[far]
            self._outside += np.bincount(columns, minlength=x.shape[1])
            for place, first in zip(*np.unique(columns, return_index=True), strict=True):
                self._far_examples.setdefault(int(place), float(cells[first]))

    def _bin_waiting(self) -> None:
        while self._waiting:
            codes = self._waiting.pop()
            rows = taken = codes.shape[0]
            if self._rows > _ROWS_BINNED:
                taken = -(-rows * _ROWS_BINNED // self._rows)
                codes = codes[np.random.default_rng(self._rows).choice(rows, taken, replace=False)]
            self._binned_rows += taken
            columns = sorted_columns(codes, self._profile.limits.inputs)
            for place, cells in enumerate(columns):
                found = self._bin(place, without_gaps(cells))
                self._bins[place] = self._bins.get(place, 0) + found * (rows / taken)

    def _bin(self, place: int, cells: Array) -> Array:
        """A category's blank level, if it has one, goes last."""
        column = self._profile.columns[place]
        if column.kind != "category":
            return bin_counts(cells, column.cuts)
        levels = self._schema.levels[column.input]
        codes = np.array([*map(levels.place, [*column.levels, ""])], np.float64)
        found = np.searchsorted(cells, codes, "right") - np.searchsorted(cells, codes)
        return np.r_[found[:-1], len(cells) - found.sum(), found[-1]]


def _warnings(drift: Drift) -> Iterator[str]:
    changed = [column for column in drift.columns if column.changes]
    for column in changed[:_COLUMNS_NAMED]:
        verdict = " has drifted" if column.drifted else ""
        yield f"Column {shown(column.name)}{verdict}: {'; '.join(column.changes)}."
    if rest := [column.name for column in changed[_COLUMNS_NAMED:]]:
        yield f"Also unlike the training rows: {counted(len(rest), 'column')} ({listed(rest, 10)})."
