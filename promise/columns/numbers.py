"""Numbers as people write them: grouped in thousands, with a decimal comma, or as amounts."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promise.columns.cells import MISSING_NUMBERS, PADDING, SPREADSHEET_ERRORS, CellError, shown
from promise.rows.blocks import Array

_DASHES = "\u2212\u2013"
_GAPS = {*MISSING_NUMBERS, *SPREADSHEET_ERRORS}
_SPACERS = " '\u2019\u00a0\u202f\u2009"
# East Asian keyboards type digits and signs in their full-width forms.
_FULL_WIDTH = {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789+-.,%$()"}
_PLAIN_FORMS = str.maketrans(_FULL_WIDTH | dict.fromkeys(_DASHES, "-"))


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
# Longer cells are no numbers, and would cost the patterns time and memory.
_LONGEST = 1_000

# These patterns are for both Python and Arrow, whose RE2 has no lookaround.
_DIGITS = f"[.,]?[0-9](?:[0-9.,{_SPACERS}]*[0-9])?"
_CURRENCY = (
    "[A-Z]{0,2}[$]|[\u20ac\u00a3\u00a5\u20b9\u20a9\u20bd\u20ba\u20aa\u0e3f]|kr|z\u0142|K\u010d|"
    "USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR"
)
_NOT_PLAIN = f"[(%]|-$|{_CURRENCY}"


def _amount() -> str:
    """12%, $1,200, -$5, $-5, 1 200 EUR, and an accountant's (35.00), $(35.00) and 35.00-."""
    gap = "[ \u00a0\u202f\u2009]*"
    before, after = f"(?:{_CURRENCY}){gap}", f"{gap}(?:{_CURRENCY}|%)"
    size = f"(?:{before}{_DIGITS}|{_DIGITS}(?:{after})?)"
    forms = (
        f"(?:[-+]{gap})?{size}|{size}-|[(]{gap}{size}{gap}[)]",
        f"{before}(?:[-+]{_DIGITS}|[(]{_DIGITS}[)])|[(]{_DIGITS}[)]{after}",
    )
    return f"^(?:{'|'.join(forms)})$"


_AMOUNT = re.compile(_amount())


def _bare(cell: str) -> str:
    cell = cell.strip(PADDING)
    return cell if cell.isascii() else cell.translate(_PLAIN_FORMS)


def is_missing(cell: str) -> bool:
    return _bare(cell).lower() in _GAPS


def _digits(cell: str) -> str:
    """An amount without its sign and its unit; any other cell as it is."""
    cell = _bare(cell)
    is_amount = not _NUMBER["."].match(cell) and _AMOUNT.match(cell)
    found = re.search(_DIGITS, cell) if is_amount else None
    return found[0] if found else cell


def looks_numeric(cell: str) -> bool:
    digits = _digits(cell) if len(cell) <= _LONGEST else ""
    return any(pattern.fullmatch(digits) for pattern in _NUMBER.values())


def mostly_numeric(cells: Iterable[str]) -> bool | None:
    """Whether at least half of the cells that are present are numbers; None if none is."""
    votes = [looks_numeric(cell) for cell in cells if not is_missing(cell)]
    return 2 * sum(votes) >= len(votes) if votes else None


def find_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark shown by the cells that can be read only one way."""
    lead = 0
    for cell in map(_digits, cells):
        lead += bool(_NUMBER["."].match(cell)) - bool(_NUMBER[","].match(cell))
    return None if lead == 0 else "." if lead > 0 else ","


@dataclass
class NumberStyle:
    """A file's decimal mark; None while the file has not shown which it uses."""

    decimal: str | None = "."

    def parse(self, cells: pa.Array) -> Array:
        """float64 values with NaN for missing cells, or a CellError for the first other word."""
        if cells.type == pa.float64():
            return _floats(cells)
        cells = cells.cast(pa.string())
        if self.decimal == ".":
            with suppress(pa.ArrowInvalid):
                return _floats(cells)
        text = pc.utf8_trim(cells, PADDING)
        if not pc.all(pc.string_is_ascii(text)).as_py():
            for code, plain in _PLAIN_FORMS.items():
                text = pc.replace_substring(text, chr(code), plain)
        text = pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(MISSING_NUMBERS)), None, text)
        if not pc.any(pc.match_substring_regex(text, _NOT_PLAIN)).as_py():
            return self._parse_plain(text, cells)
        amounts = pc.match_substring_regex(text, _AMOUNT.pattern)
        _require_one_currency(text, amounts)
        digits = pc.struct_field(pc.extract_regex(text, f"(?P<digits>{_DIGITS})"), 0)
        values = self._parse_plain(pc.if_else(amounts, digits, text), cells)
        negative, percent = (
            pc.and_(amounts, pc.match_substring_regex(text, mark)).fill_null(False)
            for mark in ("[-(]", "%")
        )
        return np.where(negative, -values, values) / np.where(percent, 100, 1)

    def _parse_plain(self, text: pa.Array, written: pa.Array) -> Array:
        if self.decimal is None:
            self._learn(text)
        decimal = self.decimal or "."
        stray = pc.index(pc.match_substring_regex(text, _number(decimal)), False).as_py()
        if stray >= 0:
            raise CellError(stray, _why_not(_bare(written[stray].as_py()), decimal))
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
    # Array.to_numpy would import pandas, which takes as long as reading 100,000 rows.
    table = pa.RecordBatch.from_arrays([cells.cast(pa.float64())], names=[""])
    return table.to_tensor(null_to_nan=True).to_numpy()[:, 0]


def _require_one_currency(text: pa.Array, amounts: pa.Array) -> None:
    units = pc.extract_regex(pc.if_else(amounts, text, None), f"(?P<unit>{_CURRENCY})")
    units = pc.struct_field(units, 0)
    if len(found := units.drop_null().unique().to_pylist()) > 1:
        cause = f"amounts in {found[1]} follow amounts in {found[0]}. Convert them to one currency."
        raise CellError(pc.index(units, found[1]).as_py(), cause)


def _why_not(cell: str, decimal: str) -> str:
    if find_decimal([cell[:_LONGEST]]):
        return f"{shown(cell)} is not a number in a file whose decimal mark is '{decimal}'."
    return f"{shown(cell)} is not a number. Correct the cell, or leave it empty."
