"""The columns that a user asks to segment a report by, with their cells as numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promise.columns.cells import CellError, shown, word_key
from promise.columns.coding import as_arrow
from promise.columns.durations import parse_durations
from promise.columns.kinds import kind_of
from promise.columns.levels import distinct_words
from promise.columns.numbers import NumberStyle
from promise.columns.times import DAY, TimeStyle
from promise.contract.errors import InputError
from promise.encoding.schema import Schema
from promise.model.report.labelled import ReportRows
from promise.rows.blocks import Array, Rows

_MOST_WORDS, _MOST_STRAY_WORDS = 2**18, 100


@dataclass
class SegmentColumn:
    """A cell's code is its number, its time or its place among `words`; NaN if it is missing.

    Without a `kind`, the first cells decide it.
    """

    name: str
    kind: str | None = None
    words: list[str] = field(default_factory=list)
    numbers: NumberStyle = field(default_factory=NumberStyle)
    times: TimeStyle = field(default_factory=TimeStyle)
    _places: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of_input(cls, schema: Schema, column: int) -> "SegmentColumn":
        """For the codes that a store or a model has made."""
        kind = "time" if column in schema.times else "number"
        words = schema.categories.get(column, [])
        return cls(schema.name(column), "category" if words else kind, list(words))

    @classmethod
    def named(cls, name: str, schema: Schema, day_first: bool | None = None) -> "SegmentColumn":
        """For raw cells. A category of the model's stays one, even if it looks like numbers."""
        is_category = word_key(name) in {word_key(schema.name(c)) for c in schema.categories}
        times = TimeStyle(schema.day_first if day_first is None else day_first)
        numbers = NumberStyle(schema.decimal or ".")
        return cls(name, "category" if is_category else None, [], numbers, times)

    def codes(self, cells: pa.Array) -> Array:
        self.kind = self.kind or kind_of(cells)
        if self.kind is None:
            return np.full(len(cells), np.nan)
        if self.kind == "category":
            words, places = distinct_words(cells)
            return np.array([self._place(word) for word in words], np.float64)[places]
        parse = {"time": lambda cells: self.times.read(cells).local, "duration": parse_durations}
        for _ in range(_MOST_STRAY_WORDS):
            try:
                return parse.get(self.kind, self.numbers.parse)(cells)
            except CellError as error:  # Such as #DIV/0!, which counts as missing.
                stray = cells[error.row]
                cells = pc.if_else(pc.equal(cells, stray), None, cells)
        problem = f"mixes {self.kind}s with other words, such as {shown(stray.as_py())}"
        raise InputError(f"by: column {shown(self.name)} {problem}.", field="by")

    def describe(self, low: float, high: float) -> str | None:
        """The segment whose codes go from `low` to `high`."""
        if np.isnan(low):
            return None
        if self.kind == "category":
            return self.words[int(low)] or None
        return " to ".join(map(self._text, dict.fromkeys([low, high])))

    def _text(self, code: float) -> str:
        if self.kind == "time":
            text = str(np.datetime64(round(code), "s")).replace("T", " ")
            return text[11:] if 0 <= code < DAY else text.removesuffix(" 00:00:00")
        return f"{code:.0f}" if float(code).is_integer() and abs(code) < 1e16 else f"{code:.6g}"

    def _place(self, word: str) -> float:
        """Infinite for a word that there is no room to remember."""
        if not word:
            return np.nan
        if (key := word_key(word)) not in self._places and len(self.words) < _MOST_WORDS:
            self._places[key] = len(self.words)
            self.words.append(word)
        return self._places.get(key, np.inf)


class RawSegments:
    """Codes the cells of each block, and learns its `columns` from the first."""

    def __init__(self, schema: Schema, day_first: bool | None = None):
        self._schema, self._day_first = schema, day_first
        self.columns: list[SegmentColumn] = []

    def added_to(self, rows: Rows, cells: Mapping[str, Any]) -> Rows:
        if not cells:
            return rows
        if not self.columns:
            self.columns += [SegmentColumn.named(n, self._schema, self._day_first) for n in cells]
        codes = [column.codes(as_arrow(cells[column.name])) for column in self.columns]
        return ReportRows(**vars(rows), by=np.column_stack(codes))


def quantile_edges(codes: Array, parts: int) -> Array:
    """For `searchsorted`. Equal codes stay together, so there may be fewer parts."""
    known = codes[np.isfinite(codes)]
    shares = np.arange(1, parts) / parts
    return np.unique(np.quantile(known, shares, method="lower")) if len(known) else known
