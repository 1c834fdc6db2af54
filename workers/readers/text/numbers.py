"""Numbers as people write them: padded, grouped in thousands, with a decimal point or comma."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from promise.data.cells import MISSING_NUMBERS, shown
from promise.data.rows import Array

PADDING = " \t\n\u00a0\u202f\u2009\u200b\ufeff"
_MINUS = "\u2212"
_SPACERS = " '\u2019\u00a0\u202f\u2009"


def _grouped(decimal: str) -> str:
    separator = f"[{',' if decimal == '.' else '.'}{_SPACERS}]"
    # Groups of two are India's lakhs and crores.
    groups = rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return rf"[-+]?(?:{groups})(?:[{decimal}]\d*)?"


def _number(decimal: str) -> str:
    plain = rf"[-+]?(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][-+]?\d+)?"
    return rf"^(?:{plain}|{_grouped(decimal)}|[-+]?(?i:inf|infinity))$"


_NUMBER = {decimal: re.compile(_number(decimal), re.ASCII) for decimal in ".,"}
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
# Amounts such as 12% or $5 count as numbers too: they must fail as such, not become categories.
_SIGNS = "[-+\u2212\u2013$\u20ac\u00a3\u00a5\u20b9 \u00a0]"
_AMOUNT = re.compile(rf"\(?{_SIGNS}*[.,]?\d[\d.,{_SPACERS}]*(?:{_SIGNS}|%)*\)?")


class CellError(Exception):
    """A cell that cannot be used. Whoever knows its file and column makes the message."""

    def __init__(self, row: int, cause: str, field: str = "source"):
        self.row, self.cause, self.field = row, cause, field


def _bare(cell: str) -> str:
    return cell.strip(PADDING).replace(_MINUS, "-")


def is_missing(cell: str) -> bool:
    return _bare(cell).lower() in MISSING_NUMBERS


def looks_numeric(cell: str) -> bool:
    cell = _bare(cell)
    return any(pattern.fullmatch(cell) for pattern in (*_NUMBER.values(), _AMOUNT))


def mostly_numeric(cells: Iterable[str]) -> bool | None:
    """Whether at least half of the cells that are present are numbers; None if none is."""
    votes = [looks_numeric(cell) for cell in cells if not is_missing(cell)]
    return 2 * sum(votes) >= len(votes) if votes else None


def find_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark shown by the cells that can be read only one way."""
    lead = 0
    for cell in map(_bare, cells):
        lead += bool(_NUMBER["."].match(cell)) - bool(_NUMBER[","].match(cell))
    return None if lead == 0 else "." if lead > 0 else ","


@dataclass
class NumberStyle:
    """A file's decimal mark; None while the file has not shown which it uses."""

    decimal: str | None = "."

    def parse(self, cells: pa.Array) -> Array:
        """float64 values with NaN for missing cells, or a CellError for the first other word."""
        if self.decimal == ".":
            with suppress(pa.ArrowInvalid):
                return _floats(cells)
        text = pc.replace_substring(pc.utf8_trim(cells, PADDING), _MINUS, "-")
        text = pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(MISSING_NUMBERS)), None, text)
        if self.decimal is None:
            self._learn(text)
        decimal = self.decimal or "."
        stray = pc.index(pc.match_substring_regex(text, _number(decimal)), False).as_py()
        if stray >= 0:
            raise CellError(stray, _why_not(text[stray].as_py(), decimal))
        text = pc.replace_substring(text, "," if decimal == "." else ".", "")
        text = pc.replace_substring(text, ",", ".")
        with suppress(pa.ArrowInvalid):
            return _floats(text)
        text = pc.replace_substring_regex(text, f"[{_SPACERS}]", "")
        return _floats(pc.replace_substring_regex(text, "[dD]", "e"))

    def _learn(self, text: pa.Array) -> None:
        marked = pc.match_substring_regex(text, "[.,]")
        unclear = pc.match_substring_regex(text, _AMBIGUOUS)
        self.decimal = find_decimal(text.filter(pc.and_not(marked, unclear))[:1000].to_pylist())
        row = pc.index(unclear, True).as_py()
        if self.decimal is None and row >= 0:
            raise CellError(
                row,
                f"{shown(text[row].as_py())} is ambiguous: its mark may be decimal or separate "
                "thousands. Set `decimal` to '.' or ','.",
                field="decimal",
            )


def _floats(cells: pa.Array) -> Array:
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _why_not(cell: str, decimal: str) -> str:
    if any(pattern.match(cell) for pattern in _NUMBER.values()):
        return f"{shown(cell)} is not a number in a file whose decimal mark is '{decimal}'."
    if _AMOUNT.fullmatch(cell):
        return f"{shown(cell)} is not a plain number. Remove any unit, or `drop` the column."
    return f"{shown(cell)} is not a number. Correct the cell, or leave it empty."
