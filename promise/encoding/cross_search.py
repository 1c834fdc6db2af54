"""Which categories and crosses pay: forward selection by least squares on a sample of rows.

The sample's statistics come from many more rows than it has, since a cross with few rows in each
combination is worth little in a sample and much in the whole table.
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from promise.columns.times import DAY
from promise.encoding.crosses import TIME_KEYS, Key, combinations_of
from promise.encoding.hash_table import HashTable, add_terms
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
_HELD_ROWS, _HELD_VALUES, _JUDGED_ROWS, _JUDGED_VALUES = 2**22, 2**24, 2**16, 2**25
# Each round tries crosses of one more key.
_MOST_KEYS, _TRIED_A_ROUND, _CHOSEN_A_ROUND = 4, 150, 6
_MOST_NUMBERS = 32
_PRIOR_ROWS = (0.5, 2.0, 6.0, 20.0, 60.0)
# Trees tell fewer combinations than this apart by themselves.
_FEW_COMBINATIONS = 100
# A cross must explain this share of what is left, and be this unlikely to do so by chance.
_LEAST_GAIN, _CHANCE = 0.001, 1e-5
# Of the categories taken to be useful, this share may not be.
_FALSE_DISCOVERIES = 0.1
# A number whose correlation with the period is beyond this has other values in later rows.
_TRENDING = 0.9

Keys = tuple[Key, ...]


@stored("CrossSearch")
@dataclass(frozen=True)
class Findings:
    """A request for each category and for each cross that pays, with room for all combinations.

    The `useless` categories explain nothing, alone or in a cross.
    """

    categories: tuple[TableRequest, ...]
    crosses: tuple[TableRequest, ...]
    useless: tuple[int, ...]


class _Candidate(NamedTuple):
    request: TableRequest
    features: Array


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
    fit = _LeastSquares(sample.labels, sample.scale)
    numbers = sample.most_telling(numbers)
    fit.add(sample.numbers(numbers))

    def tried(crosses: Iterable[Keys], order: int) -> Iterator[_Candidate]:
        for done, keys in enumerate(islice(crosses, _TRIED_A_ROUND if order > 1 else None)):
            tick((order - 1 + min(done / _TRIED_A_ROUND, 1)) / _MOST_KEYS)
            if order > 1 and time.monotonic() > deadline:
                return
            yield sample.candidate(keys)

    keys = [Key(column, 0, 1, count) for column, count in levels.items()]
    keys += [key for column in times for key in sample.time_keys(column)]
    keys += [key for column in numbers for key in sample.number_keys(column)]
    singles = list(tried(((key,) for key in keys), 1))
    ranked = [singles[place].request.keys for place in np.argsort(-fit.gains(singles)[0])]
    categories, others = singles[: len(levels)], singles[len(levels) :]
    fit.add(*(single.features for single in others if not _is_fine(single)))
    useless = {single.request.keys[0].column for single in fit.add_significant(categories)}
    chosen, _ = fit.select(list(filter(_is_fine, others)))
    keys, categories_asked = [key for (key,) in ranked], tuple(c.request for c in categories)
    del singles, categories, others
    for order in range(2, _MOST_KEYS + 1):
        more, ranked = fit.select(list(filter(_is_fine, tried(_extended(ranked, keys), order))))
        chosen += more
        if order > 2 and not more:
            break
    useless -= {key.column for request in chosen for key in request.keys}
    return Findings(categories_asked, tuple(chosen), tuple(sorted(useless)))


def _is_fine(candidate: _Candidate) -> bool:
    return candidate.request.capacity > _FEW_COMBINATIONS


def _extended(crosses: Sequence[Keys], keys: Sequence[Key]) -> Iterator[Keys]:
    """Each cross with one more key. Both lists begin with their best, and so does the result."""
    seen = set()
    places = ((i, j) for i in range(min(len(crosses), 100)) for j in range(min(len(keys), 100)))
    for i, j in sorted(places, key=lambda pair: (pair[0] + 2) * (pair[1] + 2)):
        cross = tuple(sorted((*crosses[i], keys[j]), key=lambda key: (key.column, -key.step)))
        fits = math.prod(key.span for key in cross) < 2**53
        if fits and cross not in seen and all(_go_together(key, keys[j]) for key in crosses[i]):
            seen.add(cross)
            yield cross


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
        values = max(_TRIED_A_ROUND, categories) * (targets.width + 2)
        self._judged = able[: min(_JUDGED_ROWS, _JUDGED_VALUES // values)]
        terms = self._terms[self._judged]
        self.scale = np.sqrt(terms[:, 0] / self._average[0])
        self.labels = terms[:, 1:].T / terms[:, 0] * self.scale

    def candidate(self, keys: Keys) -> _Candidate:
        combinations = combinations_of(keys, self._columns)
        table, (terms, cells) = HashTable(len(self._judged)), self._shape
        places = table.add(combinations[self._judged])
        sums = np.zeros((len(table.combinations) + 2, terms, cells))
        add_terms(sums, table.find(combinations), self._cells, self._terms)
        own = np.einsum("rtc,rc->tr", sums.take(places, axis=0), self._sees)
        means = [smoothed_means(own.T, self._average, n).T * self.scale for n in _PRIOR_ROWS]
        best = int(np.argmin([np.square(self.labels - mean).sum() for mean in means]))
        counts = own[0] / self._average[0]
        features = [means[best], counts / (counts + _PRIOR_ROWS[best]) * self.scale]
        features += [np.log1p(counts) * self.scale] * self._counted
        request = TableRequest(keys, _PRIOR_ROWS[best], self._distinct(keys, sums, places))
        return _Candidate(request, np.vstack(features, dtype=np.float32))

    @property
    def _shape(self) -> tuple[int, int]:
        return self._terms.shape[1], self._visible.shape[1]

    @property
    def _sees(self) -> Array:
        return self._visible.take(self._cells[self._judged], axis=0)

    def _distinct(self, keys: Keys, sums: Array, places: Array) -> int:
        """A generous guess at the combinations in all rows, from the counts of those judged."""
        counts = (sums[:, 0] @ np.ones(sums.shape[2]))[places[places >= 0]] / self._average[0]
        shares = np.where(counts < 1.5, 1 / self._share, 1 / np.maximum(counts, 1))
        guess = shares.sum() * len(self._cells) / max(len(places), 1)
        return min(int(1.5 * guess) + 10, math.prod(key.span for key in keys))

    def numbers(self, columns: Sequence[int]) -> Array:
        values = self._columns[np.ix_(np.array(columns, np.intp), self._judged)]
        known = ~np.isnan(values)
        means = np.nansum(values, axis=1) / np.maximum(known.sum(axis=1), 1)
        return np.where(known, values - means[:, None], 0) * self.scale

    def most_telling(self, columns: Sequence[int]) -> list[int]:
        strengths = np.square(_unit(self.numbers(columns)) @ self.labels.T).sum(axis=1)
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


class _LeastSquares:
    """The labels' residuals on the features so far, of which `_basis` is an orthonormal basis."""

    def __init__(self, labels: Array, constant: Array):
        self._residuals = labels.astype(np.float32)
        self._basis = np.empty((0, len(constant)), np.float32)
        self.add(constant[None])

    def add(self, *features: Array) -> Array:
        """Returns the basis's new rows."""
        new = _unit(np.vstack([self._basis[:0], *features])).astype(np.float32)
        new -= new @ self._basis.T @ self._basis
        values, vectors = np.linalg.eigh(new @ new.T)
        new = (vectors[:, values > 1e-4] / np.sqrt(values[values > 1e-4])).T @ new
        self._basis = np.vstack([self._basis, new])
        self._residuals -= self._residuals @ new.T @ new
        return new

    def gains(
        self, candidates: Sequence[_Candidate], grams: Array | None = None
    ) -> tuple[Array, Array]:
        """The share of the residuals that each explains, and the chance that noise does as much."""
        grams = self._grams(candidates) if grams is None else grams
        products = np.array([c.features @ self._residuals.T for c in candidates], np.float64)
        explained = (products * np.linalg.solve(grams, products)).sum(axis=(1, 2))
        shares = explained / (np.square(self._residuals, dtype=np.float64).sum() or 1.0)
        targets, free = len(self._residuals), max(self._basis.shape[1] - len(self._basis), 1)
        # Two rows of one combination each see the other, which doubles what chance can explain.
        return shares, chdtrc(grams.shape[1] * targets, np.maximum(shares, 0) * targets * free / 2)

    def add_significant(self, candidates: list[_Candidate]) -> list[_Candidate]:
        """By Benjamini and Hochberg's rule, until no more are. Returns the rest."""
        while candidates:
            chances = self.gains(candidates)[1]
            bars = _FALSE_DISCOVERIES * np.arange(1, len(chances) + 1) / len(chances)
            passed = chances <= bars[np.sort(chances) <= bars].max(initial=-1)
            if not passed.any():
                break
            self.add(*(c.features for c, good in zip(candidates, passed, strict=True) if good))
            candidates = [c for c, good in zip(candidates, passed, strict=True) if not good]
        return candidates

    def select(self, candidates: list[_Candidate]) -> tuple[list[TableRequest], list[Keys]]:
        """Adds the best in turn. Returns those, and all candidates' keys with the best first."""
        if not candidates:
            return [], []
        grams, chosen = self._grams(candidates), list[int]()
        first = self.gains(candidates, grams)[0]
        while len(chosen) < _CHOSEN_A_ROUND:
            shares, chances = self.gains(candidates, grams)
            shares[chosen] = 0
            if shares[best := int(shares.argmax())] < _LEAST_GAIN or chances[best] > _CHANCE:
                break
            chosen.append(best)
            grams -= _projected(candidates, self.add(candidates[best].features))
        ranked = dict.fromkeys([*chosen, *np.argsort(-first, kind="stable").tolist()])
        return [candidates[n].request for n in chosen], [candidates[n].request.keys for n in ranked]

    def _grams(self, candidates: Sequence[_Candidate]) -> Array:
        """Of each one's features beyond the basis, with a ridge above single precision's noise."""
        grams = np.array([c.features @ c.features.T for c in candidates], np.float64)
        ridge = np.eye(grams.shape[1]) * (2e-4 * grams + 1e-9)
        return grams + ridge - _projected(candidates, self._basis)


def _projected(candidates: Sequence[_Candidate], basis: Array) -> Array:
    """Each one's Gram matrix within the basis. Several go at once, which is faster."""
    groups = (candidates[start : start + 16] for start in range(0, len(candidates), 16))
    parts = np.vstack([np.vstack([c.features for c in group]) @ basis.T for group in groups])
    parts = parts.astype(np.float64).reshape(len(candidates), len(candidates[0].features), -1)
    return parts @ parts.transpose(0, 2, 1)


def _unit(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)
