"""A small description of a model's training rows: a histogram of each input, from a sample."""

import zlib
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import BaseModel

from promise.columns.times import DAY
from promise.contract.monitoring import ColumnKind
from promise.encoding.schema import Schema
from promise.rows.blocks import Array, Matrix
from promise.rows.source import RowSource, first_rows

MAX_COLUMNS = 1_000
_BINS, _LEVELS = 10, 50


class ColumnProfile(BaseModel):
    """`counts` are of the sample's cells that are not `missing`.

    A number has one for each of its `spans`, the lowest and highest value of a bin, and an empty
    one beyond either end; `usual` is the bin of a value that most cells have.
    A category has one for each of its `levels`, and one for all the rest;
    A text is a number: its length.
    `unseen` is the share of further rows like these that would bring a new level.
    """

    input: int
    kind: ColumnKind
    missing: int
    counts: list[int]
    cuts: list[float] = []
    spans: list[tuple[float, float]] = []
    usual: int | None = None
    levels: list[str] = []
    unseen: float = 0.0


class Profile(BaseModel):
    """Rows count alike, whatever they weigh, since rows to predict on have no weights."""

    rows: int
    sampled_rows: int
    columns: list[ColumnProfile]

    @classmethod
    def of(cls, source: RowSource, schema: Schema) -> Self | None:
        """`schema` is the source's. Format 1 stored levels as columns, and gets no profile."""
        if schema.categories and not schema.coded:
            return None
        x = first_rows(source).x
        inputs = _profiled_inputs(x)
        columns = [
            _category(column, cells, schema.categories[column], source)
            if column in schema.categories
            else _number(column, cells, schema)
            for column, cells in zip(inputs.tolist(), sorted_columns(x, inputs), strict=True)
        ]
        return cls(rows=source.summary.rows, sampled_rows=x.shape[0], columns=columns)

    @classmethod
    def unpacked(cls, packed: Array) -> Self:
        try:
            return cls.model_validate_json(zlib.decompress(packed.tobytes()))
        except (zlib.error, ValueError):
            raise ValueError("its profile cannot be read") from None

    def packed(self) -> Array:
        content = self.model_dump_json(exclude_defaults=True).encode()
        return np.frombuffer(zlib.compress(content), np.uint8)

    @cached_property
    def limits(self) -> "Limits":
        return Limits(self.columns)


class Limits:
    """For each profiled input, the values beyond which a cell is far outside its range."""

    def __init__(self, columns: list[ColumnProfile]):
        self.inputs = np.array([column.input for column in columns], np.intp)
        self.low, self.high = np.array([_limits(column) for column in columns]).reshape(-1, 2).T


def sorted_columns(x: Matrix, inputs: Array) -> Iterator[Array]:
    """Each with its gaps last. Only one at a time is dense."""
    columns = x if isinstance(x, np.ndarray) else x[:, inputs].tocsc()
    for place, column in enumerate(inputs):
        if isinstance(columns, np.ndarray):
            cells = columns[:, column].astype(np.float64)
        else:
            cells, (start, stop) = np.zeros(x.shape[0]), columns.indptr[place : place + 2]
            cells[: stop - start] = columns.data[start:stop]
        cells.sort()
        yield cells


def without_gaps(cells: Array) -> Array:
    return cells[: np.searchsorted(cells, np.nan)]


def bin_counts(cells: Array, cuts: list[float]) -> Array:
    """For sorted cells with no gaps."""
    return np.diff(np.searchsorted(cells, cuts), prepend=0, append=len(cells))


def _profiled_inputs(x: Matrix) -> Array:
    """Of a very wide table, those with the most cells that are not zero."""
    if x.shape[1] <= MAX_COLUMNS:
        return np.arange(x.shape[1])
    return np.sort(np.argsort(-(x != 0).sum(axis=0), kind="stable")[:MAX_COLUMNS])


def _category(column: int, cells: Array, words: Sequence[str], source: RowSource) -> ColumnProfile:
    counts = np.bincount(without_gaps(cells).astype(np.intp), minlength=len(words))
    if words[:1] == [""]:
        counts[0] = 0
    frequent = [n for n in np.argsort(-counts, kind="stable")[:_LEVELS].tolist() if counts[n]]
    # Good and Turing's estimate: as many rows as have a level all to themselves.
    unseen, summary = (counts == 1).sum() / len(cells), source.summary
    if summary.level_weights:
        shares = summary.level_weights[column] / summary.total_weight
        unseen = min(unseen, shares[shares < 1.5 / summary.rows].sum())
    return ColumnProfile(
        input=column,
        kind="category",
        missing=len(cells) - counts.sum(),
        counts=[*counts[frequent].tolist(), counts.sum() - counts[frequent].sum()],
        levels=[words[level] for level in frequent],
        unseen=unseen,
    )


def _number(column: int, cells: Array, schema: Schema) -> ColumnProfile:
    values = without_gaps(cells)
    profile = ColumnProfile(
        input=column, kind="number", missing=len(cells) - len(values), counts=[0]
    )
    if not len(values):
        return profile
    profile.kind = "text" if column in schema.texts else "number"
    low, middle, high = values[[0, len(values) // 2, -1]].tolist()
    is_time_of_day = low >= 0 and high <= DAY
    if column == schema.time or (column in schema.times and not is_time_of_day):
        profile.kind = "time"
    others = values[values != middle]
    has_usual = 2 * len(others) < len(values)
    # Where most cells have one value, the deciles of all of them would hide the rest.
    ranked = others if has_usual else values
    tops = ranked[np.arange(1, _BINS) * (len(ranked) - 1) // _BINS] if len(ranked) else ranked
    distinct = values[np.r_[True, values[1:] > values[:-1]]]
    between = _midpoints(distinct)
    places = [0, len(distinct), *(np.searchsorted(distinct, tops) + 1)]
    if has_usual:
        places += (np.searchsorted(distinct, middle) + np.arange(2)).tolist()
    places = sorted(set(places))
    profile.cuts = between[places].tolist()
    profile.spans = [(distinct[a].item(), distinct[b - 1].item()) for a, b in pairwise(places)]
    profile.counts = bin_counts(values, profile.cuts).tolist()
    profile.usual = int(np.argmax(profile.counts)) if has_usual else None
    return profile


def _midpoints(distinct: Array) -> Array:
    """Before, between and after the values. A cut on a value would part it from its float32."""
    steps = np.diff(distinct) if len(distinct) > 1 else 1e-6 * np.abs(distinct) + 1e-30
    return np.r_[
        distinct[0] - steps[0] / 2, distinct + np.r_[steps, steps[-1]][: len(distinct)] / 2
    ]


def _limits(column: ColumnProfile) -> tuple[float, float]:
    """At least the range's own width beyond either end. A time may move on for longer."""
    low, high = (column.spans[0][0], column.spans[-1][1]) if column.spans else (0, 0)
    if low == high:
        return -np.inf, np.inf
    width = high - low
    if column.kind != "time":
        # A long tail makes the range many times that of the middle rows, and goes on further.
        middle = column.spans[-1][0] - column.spans[0][1]
        margin = width * (min(max(width / middle / 5, 1), 10) if middle > 0 else 1)
        return low - margin, high + margin
    # Its unit is unknown, but a change of unit moves a time by a multiple of itself.
    return low - max(width, abs(low) / 2), high + max(100 * width, abs(high))
