"""Tell a text table's header from the titles and comments above it and the rows below."""

import re
from dataclasses import replace

from promise.columns.cells import PADDING, word_key
from promise.columns.numbers import is_missing, looks_numeric
from workers.readers.table import LABEL_NAMES, Reading
from workers.readers.text.records import Record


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
                return record
            elif self._is_title(record) and len(record.filled) == 1:
                continue
            elif self._fits(record) and (self._wanted or self._reads_as_names(record, below)):
                found = record
                if self._wanted or not any(self._numeric):
                    break
            elif not self._is_title(record):
                break
        return found

    def rows(self, header: Record | None) -> list[Record]:
        if header:
            return [record for record in self._records if record.line > header.line]
        for place, record in enumerate(self._records):
            comment = record.is_comment and (len(record.cells) != self._width or self._numeric[0])
            if not comment and not self._is_title(record):
                return self._records[place:]
        return self._records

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


def _uncommented(record: Record) -> Record:
    first = record.cells[0].lstrip().lstrip("#%/").strip()
    return replace(record, cells=[first, *record.cells[1:]] if first else record.cells[1:])


def _has_fractions(record: Record) -> bool:
    return any(re.search(r"\d[.,]\d", cell) for cell in record.cells)


def _recurs(key: str, column: int, below: list[Record]) -> bool:
    return any(word_key(row.cells[column]) == key for row in below if column < len(row.cells))
