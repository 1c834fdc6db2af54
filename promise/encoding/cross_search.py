"""Which categories and crosses pay: forward selection on a sample of rows.

The sample's statistics come from many more rows than it has, since a cross with few rows in each
combination is worth little in a sample and much in the whole table.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice, product

import numpy as np

from promise.columns.times import DAY
from promise.encoding.crosses import TIME_KEYS, Key, combinations_of, space_of
from promise.encoding.forward_selection import Candidate, Keys, LeastSquares, unit_rows
from promise.encoding.hash_table import HashTable, add_terms, visible_sums
from promise.encoding.recipes import EPOCH_WEEKDAY
from promise.encoding.target_encoding import (
    TableRequest,
    Targets,
    average_terms,
    smoothed_means,
    visible_cells,
)
from promise.plain_data import stored
from promise.rows.blocks import Array
from promise.rows.source import RowSource, first_chunks

# The rows that give the statistics, those of them that judge, and the values held of each.
_HELD_ROWS, _HELD_VALUES, _JUDGED_ROWS, _JUDGED_VALUES = 2**22, 2**25, 2**16, 2**25
# How many crosses of two, three and four keys are tried.
_TRIED = 150, 80, 40
# A whole number with more values is a key only if trees miss its effect, as they do a code's.
_MOST_NUMBERS, _FEW_VALUES = 32, 32
_PRIOR_ROWS = (0.5, 2.0, 6.0, 20.0, 60.0)
# Trees tell fewer combinations than this apart by themselves.
_FEW_COMBINATIONS = 100
# A number whose correlation with the period is beyond this has other values in later rows.
_TRENDING = 0.9


@stored("CrossSearch")
@dataclass(frozen=True)
class Findings:
    """A request for each category and for each cross that pays, with room for all combinations.

    The `useless` categories explain nothing, alone or in a cross.
    """

    categories: tuple[TableRequest, ...]
    crosses: tuple[TableRequest, ...]
    useless: tuple[int, ...]


def search_crosses(
    source: RowSource,
    tick: Callable[[float], None],
    levels: Mapping[int, int],
    times: Sequence[int],
    numbers: Sequence[int],
    targets: Targets,
    counted: bool,
    seconds: float = math.inf,
) -> Findings:
    """`source` has rows of codes. After `seconds`, no more crosses are tried."""
    deadline = time.monotonic() + seconds
    sample = _Sample(source, targets, counted, len(levels))
    fit = LeastSquares(sample.labels, sample.scale)
    numbers = sample.most_telling(numbers)
    fit.add(values := sample.numbers(numbers))

    def tried(crosses: Iterable[Keys]) -> Iterator[Candidate]:
        fitted = fit.fitted()
        for keys in crosses:
            tick((len(keys) - 1) / (len(_TRIED) + 1))
            if len(keys) > 1 and time.monotonic() > deadline:
                return
            yield sample.candidate(keys, fitted)

    keys = [Key(column, 0, 1, count) for column, count in levels.items()]
    keys += [key for column in times for key in sample.time_keys(column)]
    keys += [key for column in numbers for key in sample.number_keys(column)]
    singles = list(tried((key,) for key in keys))
    asked = tuple(single.request for single in singles[: len(levels)])
    keys = [keys[place] for place in np.argsort(-fit.gains(singles)[0], kind="stable")]
    idle, smooth, chosen = _fit_singles(fit, singles[: len(levels)], singles[len(levels) :], values)
    del singles
    keys = [key for key in keys if key not in smooth]
    # Ids that tell nothing alone must not crowd out the other keys.
    likely = [key for key in keys if key not in idle or key.span <= _FEW_VALUES]
    ranked: list[Keys] = [(key,) for key in keys]
    for order, most in enumerate(_TRIED, 2):
        first = [cross for cross in ranked if set(likely).issuperset(cross)]
        crosses = dict.fromkeys(
            chain(_extended(first, likely, most), _extended(ranked, keys, most))
        )
        more, ranked = fit.select(list(filter(_is_fine, tried(islice(crosses, most)))))
        chosen += more
        if order > 2 and not more:
            break
    useless = idle - {key for request in chosen for key in request.keys}
    return Findings(asked, tuple(chosen), tuple(sorted(key.column for key in useless)))


def _fit_singles(
    fit: LeastSquares, categories: list[Candidate], others: list[Candidate], numbers: Array
) -> tuple[set[Key], set[Key], list[TableRequest]]:
    """Fits what a model learns with no crosses, then the keys of times and numbers that pay alone.

    Returns the categories that tell nothing, the numbers that are no codes, and those keys.
    """
    fit.add(*(single.features for single in others if not _is_fine(single)))
    idle = fit.add_significant(categories)
    known = {c.key for c in categories} - {c.key for c in idle}
    known |= {c.key for c in others if c.key.cyclic}
    fit.add_trees(np.vstack([numbers, *(c.means for c in categories + others if c.key in known)]))
    idle = fit.add_significant(idle)
    measures = [c for c in others if c.key.step == 1 and c.request.capacity > _FEW_VALUES]
    smooth = {c.key for c in measures} - {c.key for c in fit.paying(measures)}
    chosen, _ = fit.select([c for c in others if _is_fine(c) and c.key not in smooth])
    return {c.key for c in idle}, smooth, chosen


def _is_fine(candidate: Candidate) -> bool:
    return candidate.request.capacity > _FEW_COMBINATIONS


def _extended(crosses: Sequence[Keys], keys: Sequence[Key], most: int) -> list[Keys]:
    """Each cross with one more key. Both lists begin with their best, and so does the result."""
    found: dict[Keys, None] = {}
    places = product(range(len(crosses[:most])), range(len(keys[:most])))
    for i, j in sorted(places, key=lambda pair: (pair[0] + 2) * (pair[1] + 2)):
        cross = tuple(sorted((*crosses[i], keys[j]), key=lambda key: (key.column, -key.step)))
        if space_of(cross) < 2**53 and all(_go_together(key, keys[j]) for key in crosses[i]):
            found[cross] = None
        if len(found) == most:
            break
    return list(found)


def _go_together(a: Key, b: Key) -> bool:
    """Of one time, a cycle goes with a key whose step is at least the whole cycle."""
    fine, coarse = sorted((a, b), key=lambda key: key.step)
    return a.column != b.column or (fine.cyclic and coarse.step >= fine.step * fine.span)


class _Sample:
    """The first rows' codes. `labels` and features are (count, judged rows), times `scale`."""

    def __init__(self, source: RowSource, targets: Targets, counted: bool, categories: int):
        summary, self._counted = source.summary, counted
        policy, self._by_time = summary.policy, summary.policy.by_time
        rows = min(summary.rows, _HELD_ROWS, _HELD_VALUES // (summary.columns + targets.width + 2))
        self._columns, self._share = np.empty((summary.columns, rows)), rows / summary.rows
        self._terms, self._cells = np.empty((rows, 1 + targets.width)), np.empty(rows, np.intp)
        start = 0
        for block in first_chunks(source, rows):
            block = block[: rows - start]
            part = slice(start, start + len(block))
            self._columns[:, part], self._terms[part] = block.x.T, targets.terms(block, summary)
            self._cells[part], start = policy.cells(block, start), part.stop
        self._visible = visible_cells(policy)
        self._average = average_terms(self._terms.sum(axis=0), rows)
        periods = self._cells // policy.cell_shape[1]
        # By time, the latest rows have seen the most, and are the most like new ones.
        able = np.flatnonzero((periods >= periods.max() - 1) & (self._terms[:, 0] > 0))
        values = max(*_TRIED, categories) * (2 * targets.width + 1)
        self._judged = able[: min(_JUDGED_ROWS, _JUDGED_VALUES // values)]
        terms = self._terms[self._judged]
        self.scale = np.sqrt(terms[:, 0] / self._average[0]).astype(np.float32)
        self.labels = np.ascontiguousarray(terms[:, 1:].T / terms[:, 0] * self.scale, np.float32)

    def candidate(self, keys: Keys, fitted: Array) -> Candidate:
        """A mean moves a prediction away from what is `fitted` as far as it has rows to go by."""
        combinations = combinations_of(keys, self._columns)
        table = HashTable(2 * len(self._judged), space_of(keys))  # A roomy table is faster.
        places, cells = table.add(combinations[self._judged]), self._cells[self._judged]
        sums = np.zeros((len(table.combinations), self._terms.shape[1], self._visible.shape[1]))
        add_terms(sums, table.find(combinations), self._cells, self._terms)
        own = visible_sums(sums, places, cells, self._visible).astype(np.float32)
        average = self._average.astype(np.float32)
        means = [smoothed_means(own, average, rows) * self.scale for rows in _PRIOR_ROWS]
        best = int(np.argmin([np.square(self.labels - mean).sum() for mean in means]))
        counts = own[0] / average[0]
        features = [means[best], counts / (counts + _PRIOR_ROWS[best]) * fitted]
        features += [np.log1p(counts) * self.scale] * self._counted
        totals = (sums[:, 0] @ np.ones(sums.shape[2]))[places[places >= 0]] / average[0]
        capacity = min(self._distinct(totals), space_of(keys))
        return Candidate(
            TableRequest(keys, _PRIOR_ROWS[best], capacity), np.vstack(features), len(self.labels)
        )

    def _distinct(self, counts: Array) -> int:
        """A generous guess at the combinations in all rows, from each judged row's count."""
        shares = np.where(counts < 1.5, 1 / self._share, 1 / np.maximum(counts, 1))
        return int(1.5 * shares.sum() * len(self._cells) / len(self._judged)) + 10

    def numbers(self, columns: Sequence[int]) -> Array:
        values = self._columns[np.ix_(np.array(columns, np.intp), self._judged)]
        known = ~np.isnan(values)
        means = np.nansum(values, axis=1) / np.maximum(known.sum(axis=1), 1)
        return np.where(known, values - means[:, None], 0) * self.scale

    def most_telling(self, columns: Sequence[int]) -> list[int]:
        strengths = np.square(unit_rows(self.numbers(columns)) @ self.labels.T).sum(axis=1)
        return [columns[place] for place in np.argsort(-strengths, kind="stable")[:_MOST_NUMBERS]]

    def time_keys(self, column: int) -> Iterator[Key]:
        """Those that tell more rows apart than a coarser one. By time, a date never recurs."""
        seconds = self._known(column)
        first, last, seen = seconds.min(initial=np.inf), seconds.max(initial=-np.inf), set()
        for step, cycle in TIME_KEYS.values() if last > first else ():
            origin = first - (first + EPOCH_WEEKDAY * DAY) % step
            key = Key(
                column, float(origin), step, cycle or int((last - origin) // step) + 1, cycle > 0
            )
            distinct = len(np.unique(combinations_of([key], self._columns[:, self._judged])))
            kind = step * cycle, distinct
            if distinct > 1 and kind not in seen and (cycle or not self._by_time):
                seen.add(kind)
                yield key

    def number_keys(self, column: int) -> Iterator[Key]:
        """Whole numbers may be codes."""
        values = self._known(column)
        span = np.ptp(values) + 1 if len(values) else 0
        if 1 < span < 2**32 and (values == np.floor(values)).all():
            cells = self._cells[~np.isnan(self._columns[column])]
            if not self._by_time or not abs(np.corrcoef(values, cells)[0, 1]) > _TRENDING:
                yield Key(column, float(values.min()), 1, int(span))

    def _known(self, column: int) -> Array:
        return self._columns[column][~np.isnan(self._columns[column])]
