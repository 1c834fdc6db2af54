"""Tell a text table's header from the titles and comments above it and the rows below."""

import re
from dataclasses import replace

from promise.columns.cells import PADDING, word_key
from promise.columns.numbers import is_missing, looks_numeric
from workers.readers.table import LABEL_NAMES, Reading
from workers.readers.text.numeric_names import are_numeric_names
from workers.readers.text.records import Record
from workers.readers.text.units import is_unit


class TableTop:
    """The first records of a table of `width` columns, of which some are `numeric`."""

    def __init__(
        self, records: list[Record], width: int, numeric: list[bool | None], reading: Reading
    ):
        self._records, self._width, self._numeric = records, width, numeric
        self._wanted = reading.options.header
        given = reading.options.named_columns
        words = [*LABEL_NAMES, *reading.known_names, *(n for n in given if isinstance(n, str))]
        self._known = {word_key(word) for word in words if not looks_numeric(word)}
        # A number such as 2024 can only be a name, where the table has no such index.
        numbers = map(str, (*reading.known_names, *given))
        self._known_numbers = {n for n in numbers if looks_numeric(n) and not _is_index(n, width)}
        self._known_names = {word_key(name) for name in reading.known_names}

    def header(self) -> Record | None:
        """The first record with a name we know, or else the last one of words above the rows."""
        if self._wanted is False:
            return None
        found = None
        for place, record in enumerate(self._records):
            below = self._records[place + 1 :]
            if record.is_comment:
                # numpy.savetxt writes its header as a comment.
                bare = _uncommented(record)
                spans = self._width in (len(bare.cells), len(record.cells))
                if spans and self._fits(bare) and self._has_known_name(bare, below):
                    found = bare
            elif self._fits(record) and self._has_known_name(record, below):
                return below[0] if self._groups_names(record, below) else record
            elif found and not found.is_comment and self._has_units(found, record, below):
                break
            elif self._is_title(record) and len(record.filled) == 1:
                continue
            elif self._fits(record) and (self._wanted or self._reads_as_names(record, below)):
                found = record
                if self._wanted or not any(self._numeric):
                    break
            elif self._fits(record) and self._has_numeric_names(record, below):
                return record
            elif not self._is_title(record):
                break
        return found

    def is_guess(self, header: Record) -> bool:
        """Whether the header could be a row of numbers, and no option or model says otherwise."""
        named = self._wanted or self._has_known_name(header, self.rows(header))
        return self._is_numbers(header) and not named

    def is_units(self, header: Record, rows: list[Record]) -> bool:
        """Whether the first row gives units, or in other words describes every number below."""
        if len(rows) < 2:
            return False
        words = {word_key(cell) for cell in self._above_numbers(rows[0])}
        described = len(words) > 1 and self._has_only_words(rows[0], rows[1:])
        return described or self._has_units(header, rows[0], rows[1:])

    def rows(self, header: Record | None) -> list[Record]:
        if header:
            return [record for record in self._records if record.line > header.line]
        for place, record in enumerate(self._records):
            comment = record.is_comment and (len(record.cells) != self._width or self._numeric[0])
            if not comment and not self._is_title(record):
                return self._records[place:]
        return self._records

    def _has_units(self, header: Record, record: Record, below: list[Record]) -> bool:
        cells = self._above_numbers(record)
        mostly_units = 2 * sum(map(is_unit, cells)) >= len(cells) > 0
        spans = len(header.filled) >= len(record.filled)
        return mostly_units and spans and self._has_only_words(record, below)

    def _has_only_words(self, record: Record, below: list[Record]) -> bool:
        """None of which is a spreadsheet's error, a bound such as <0.1, or a value below."""
        return len(record.cells) == self._width and not any(
            looks_numeric(cell.lstrip("<>"))
            or cell[0] == "#"
            or _recurs(word_key(cell), column, below)
            for column, cell in enumerate(record.cells)
            if not is_missing(cell) and cell.strip(PADDING) not in ("-", "#")
        )

    def _groups_names(self, record: Record, below: list[Record]) -> bool:
        """A row such as `Inputs,,,Target` above the names proper."""
        if len(below) < 2 or len(below[0].filled) <= len(record.filled):
            return False
        cells = self._above_numbers(below[0])
        named = 2 * sum(map(is_unit, cells)) < len(cells)
        return named and self._has_only_words(below[0], below[1:])

    def _has_numeric_names(self, record: Record, below: list[Record]) -> bool:
        if len(record.cells) != self._width or any(
            _recurs(word_key(cell), column, below)
            for column, cell in enumerate(record.cells)
            if not (looks_numeric(cell) or is_missing(cell))
        ):
            return False
        rows = [row.cells for row in below if len(row.cells) == self._width]
        return are_numeric_names(record.cells, rows, self._numeric)

    def _is_title(self, record: Record) -> bool:
        """Words that do not span the table; a spreadsheet pads its title with empty cells."""
        first, *others = record.filled
        if looks_numeric(first):
            return False
        if len(record.cells) != self._width:
            return 2 * sum(map(looks_numeric, others)) <= len(record.filled)
        alone = self._width > 1 and not others and record.cells[0] == first
        return alone and not is_missing(first) and bool(self._numeric[0] or " " in first)

    def _fits(self, record: Record) -> bool:
        """One cell fewer: R's row names, or a separator after each row. More: one after it."""
        count = len(record.cells)
        return count >= self._width - 1 and not any(map(str.strip, record.cells[self._width :]))

    def _has_known_name(self, record: Record, below: list[Record]) -> bool:
        """A cell such as `y` or `target` is a name unless it could be one of its column's words."""
        numbers = self._is_numbers(record)
        if len(record.cells) != self._width and (numbers or len(record.filled) == 1):
            return False
        keys = [word_key(cell) for cell in record.cells[: self._width]]
        if numbers and len(self._known_names) > 2 and self._known_names <= set(keys):
            return True
        names = self._known_numbers
        if names and names <= set(keys) and not any(names <= set(row.cells) for row in below):
            return True
        return any(
            not numbers or self._numeric[column] or (len(key) > 1 and not _has_fractions(record))
            for column, key in enumerate(keys)
            if key in self._known and not _recurs(key, column, below)
        )

    def _above_numbers(self, record: Record) -> list[str]:
        pairs = zip(record.cells, self._numeric, strict=False)
        return [cell for cell, numeric in pairs if numeric and not is_missing(cell)]

    def _is_numbers(self, record: Record) -> bool:
        cells = self._above_numbers(record)
        return 2 * sum(map(looks_numeric, cells)) >= len(cells) > 0

    def _reads_as_names(self, record: Record, below: list[Record]) -> bool:
        if len(record.filled) > 2 and only_numbers_columns(record.filled):
            # pandas calls unnamed columns 0, 1, 2, ... but so may a row of small whole numbers.
            return not record.cells[0] or any(map(_has_fractions, below))
        if any(self._numeric):
            named = self._above_numbers(record) or len(record.cells) < self._width
            return bool(named) and not self._is_numbers(record)
        return bool(below) and not any(
            looks_numeric(cell) or _recurs(word_key(cell), column, below)
            for column, cell in enumerate(record.cells)
        )


def only_numbers_columns(names: list[str]) -> bool:
    return [name.strip(PADDING) for name in names] == [str(n) for n in range(len(names))]


def _is_index(number: str, width: int) -> bool:
    return bool(re.fullmatch(r"-?[0-9]{1,9}", number)) and -width <= int(number) < width


def _uncommented(record: Record) -> Record:
    first = record.cells[0].lstrip().lstrip("#%/").strip()
    return replace(record, cells=[first, *record.cells[1:]] if first else record.cells[1:])


def _has_fractions(record: Record) -> bool:
    return any(re.search(r"\d[.,]\d", cell) for cell in record.cells)


def _recurs(key: str, column: int, below: list[Record]) -> bool:
    return any(word_key(row.cells[column]) == key for row in below if column < len(row.cells))
