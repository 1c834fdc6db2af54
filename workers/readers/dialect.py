"""Tell from the top of a text table how it is laid out: separator, title, header and numbers."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from promise.cells import shown, word_key
from workers.limits import MAX_LINE_BYTES
from workers.readers.lines import Lines
from workers.readers.numbers import PADDING, find_decimal, is_missing, looks_numeric, mostly_numeric
from workers.readers.table import LABEL_NAMES, Reading, file_error, require_width

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 6_000
_COMMENT_MARKS = ("#", "%", "//")

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))


@dataclass(frozen=True)
class Record:
    """One row, which starts on `line` and ends on `last_line`."""

    cells: list[str]
    line: int
    last_line: int

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell.strip(PADDING)]

    @property
    def is_comment(self) -> bool:
        first = self.cells[0].lstrip() if self.cells else ""
        return first.startswith(_COMMENT_MARKS) and not is_missing(first)


@dataclass(frozen=True)
class Separator:
    """`aligned` text has runs of spaces or tabs between its cells."""

    mark: str
    aligned: bool = False

    def tidy(self, text: bytes) -> bytes:
        """The same lines, with one mark between cells and no padding before an opening quote."""
        if self.aligned:
            return _squeeze(text)
        if b' "' in text and self.mark != " ":
            return re.sub(rb"(?m)(^|%s) +\"" % re.escape(self.mark.encode()), rb'\1"', text)
        return text

    def records(self, lines: Lines) -> Iterator[Record]:
        reader = csv.reader(io.StringIO(lines.text.decode(), newline="\n"), delimiter=self.mark)
        line = lines.first
        for cells in reader:
            yield Record(cells, line, lines.first + reader.line_num - 1)
            line = lines.first + reader.line_num


@dataclass(frozen=True)
class Dialect:
    """`numeric` is a guess for each column, good for speed only. Rows begin on `first_line`."""

    separator: Separator
    names: list[str] | None
    numeric: list[bool]
    first_line: int
    decimal: str | None
    has_index: bool = False
    blank: int = 0


def sniff(lines: Lines, name: str, reading: Reading) -> Dialect:
    separator, records = _best_split(lines, reading)
    if not records:
        raise file_error(name, "the file is empty.")
    width = _usual_width(records)
    require_width(name, width)
    full = [record for record in records if len(record.cells) == width]
    body = [record for record in full if not record.is_comment] or full
    tail = [record.cells for record in body[len(body) > 1 :]]
    numeric = [mostly_numeric(column) for column in zip(*tail, strict=True)]
    header = _Header(records, width, numeric, reading).find()
    rows = _rows_after(records, header, width, numeric)
    first_line = header.last_line + 1 if header else rows[0].line
    titles = [r for r in records if r.line < (header or rows[0]).line and not r.is_comment]
    if titles and not re.fullmatch(r"sep=.?", title := separator.mark.join(titles[0].filled)):
        reading.warn(f"{name}: the text above the table was skipped, from {shown(title)}.")

    cells = [record.cells for record in rows if len(record.cells) == width]
    names = _names(header, cells, width)
    blank = 0
    while blank < width - 1 and not (names and names[-1 - blank]):
        if any(row[-1 - blank].strip(PADDING) for row in cells):
            break
        blank += 1
    has_index = names is not None and re.fullmatch(r"|Unnamed: 0", names[0]) is not None
    if names and _numbers_columns(names[has_index : width - blank]):
        reading.warn(f"{name}: the first row only numbers the columns, so it was skipped.")
        names = None
    decimal = reading.options.decimal or _decimal(cells, numeric, separator, reading)
    guesses = [guess is not False for guess in numeric]
    return Dialect(separator, names, guesses, first_line, decimal, has_index, blank)


def _squeeze(text: bytes) -> bytes:
    codes = np.frombuffer(text.replace(b"\t", b" "), np.uint8)
    gap = (codes == ord(" ")) | (codes == ord("\n"))
    repeated = (codes == ord(" ")) & np.concatenate([[True], gap[:-1]])
    return codes[~repeated].tobytes().replace(b" \n", b"\n")


def _best_split(lines: Lines, reading: Reading) -> tuple[Separator, list[Record]]:
    """The separator that gives rows of one width with the most numbers; the earliest on a tie."""
    end = 0
    for _ in range(5 * _SAMPLE_ROWS):
        end = lines.text.find(b"\n", end) + 1 or end
    top = lines.text[:end]
    candidates = [*map(Separator, "\t;|,"), Separator(" "), Separator(" ", aligned=True)]
    if reading.usual_decimal == "," and len(reading.known_names) == 1 and b'"' not in top:
        # One column of numbers with decimal commas would pass for two.
        candidates.remove(Separator(","))
    splits = [
        (separator, _sample(separator, replace(lines, text=separator.tidy(top))))
        for separator in candidates
        if separator.mark.encode() in top
    ]
    best = max(splits, key=lambda split: _score(split[1]), default=None)
    if best and _score(best[1]):
        return best
    return Separator("\t"), _sample(Separator("\t"), replace(lines, text=top))


def _sample(separator: Separator, lines: Lines) -> list[Record]:
    records, rows, cells = [], 0, 0
    for record in separator.records(lines):
        if record.filled:
            records.append(record)
            rows += not record.is_comment
            cells += 0 if record.is_comment else len(record.cells)
            if rows >= _SAMPLE_ROWS or (cells > _SAMPLE_CELLS and rows >= 8):
                break
    return records


def _usual_width(records: list[Record]) -> int:
    """Rows with numbers outvote titles, and on a tie the later row wins."""
    votes: Counter[int] = Counter()
    for record in reversed([r for r in records if not r.is_comment] or records):
        votes[len(record.cells)] += 1 + 9 * any(map(looks_numeric, record.cells[:50]))
    return votes.most_common(1)[0][0]


def _score(records: list[Record]) -> float:
    if not records or (width := _usual_width(records)) < 2:
        return 0.0
    rows = [record for record in records if not record.is_comment] or records
    regular = [record.cells for record in rows if len(record.cells) == width]
    cells = [cell for row in regular[-20:] for cell in row[:100]]
    # A cell such as "1 2" would pass for a number with a space in its thousands.
    numbers = sum(
        looks_numeric(cell) and not re.search(r"\d \d{1,2}\b|, |,$", cell) for cell in cells
    )
    return len(regular) / len(rows) * (0.2 + numbers / len(cells))


class _Header:
    """Finds the row of column names, if there is one, among the titles and comments on top."""

    def __init__(
        self, records: list[Record], width: int, numeric: list[bool | None], reading: Reading
    ):
        self._records, self._width, self._numeric = records, width, numeric
        self._wanted = reading.options.header
        given = [reading.options.label, reading.options.weight, *reading.options.drop]
        words = [*LABEL_NAMES, *reading.known_names, *(n for n in given if isinstance(n, str))]
        self._known = {word_key(word) for word in words if not looks_numeric(word)}

    def find(self) -> Record | None:
        if self._wanted is False:
            return None
        found = None
        for place, record in enumerate(self._records):
            below = self._records[place + 1 :]
            if record.is_comment:
                # numpy.savetxt writes its header as a comment.
                record = _uncommented(record)
                if self._fits(record) and self._has_known_name(record, below):
                    found = record
            elif _is_title(record, self._width, self._numeric) and not self._fits(record):
                continue
            elif self._fits(record) and self._has_known_name(record, below):
                return record
            elif _is_title(record, self._width, self._numeric) and len(record.filled) == 1:
                continue
            elif self._fits(record) and (self._wanted or self._reads_as_names(record, below)):
                found = record
                if self._wanted or not any(self._numeric):
                    break
            else:
                break
        return found

    def _fits(self, record: Record) -> bool:
        """One cell fewer: R's row names, or a separator after each row. More: one after it."""
        count = len(record.cells)
        return count >= self._width - 1 and not any(map(str.strip, record.cells[self._width :]))

    def _has_known_name(self, record: Record, below: list[Record]) -> bool:
        """A cell such as `y` is a name only if it is not also one of its column's words."""
        if self._is_numbers(record) and len(record.cells) != self._width:
            return False
        return any(
            word_key(cell.strip(PADDING)) in self._known
            and not _recurs(cell, column, below)
            and (
                len(cell.strip(PADDING)) > 1
                or not self._is_numbers(record)
                or self._numeric[column]
            )
            for column, cell in enumerate(record.cells[: self._width])
        )

    def _is_numbers(self, record: Record) -> bool:
        """Whether numbers outnumber words in the row, over the columns that hold numbers."""
        cells = [
            cell for cell, numeric in zip(record.cells, self._numeric, strict=False) if numeric
        ]
        present = [cell for cell in cells if not is_missing(cell)]
        return 2 * sum(map(looks_numeric, present)) > len(present)

    def _reads_as_names(self, record: Record, below: list[Record]) -> bool:
        filled = record.filled
        if _numbers_columns(filled) and len(filled) > 2:
            # pandas calls unnamed columns 0, 1, 2, ... but so may a row of small whole numbers.
            fractions = any(re.search(r"\d[.,]\d", cell) for row in below for cell in row.cells)
            return fractions or not record.cells[0]
        if any(self._numeric):
            pairs = zip(record.cells, self._numeric, strict=False)
            named = any(numeric and not is_missing(cell) for cell, numeric in pairs)
            return (named or len(record.cells) < self._width) and not self._is_numbers(record)
        return bool(below) and not any(
            looks_numeric(cell) or _recurs(cell, column, below)
            for column, cell in enumerate(record.cells)
        )


def _uncommented(record: Record) -> Record:
    first = record.cells[0].lstrip().lstrip("#%/").strip()
    return replace(record, cells=[first, *record.cells[1:]] if first else record.cells[1:])


def _recurs(cell: str, column: int, below: list[Record]) -> bool:
    key = word_key(cell)
    return any(word_key(row.cells[column]) == key for row in below if column < len(row.cells))


def _is_title(record: Record, width: int, numeric: list[bool | None]) -> bool:
    """Words that do not span the table; a spreadsheet pads its title with empty cells."""
    filled = record.filled
    if len(record.cells) != width:
        return not looks_numeric(filled[0]) and 2 * sum(map(looks_numeric, filled)) <= len(filled)
    lone_word = len(filled) == 1 and not looks_numeric(filled[0]) and not is_missing(filled[0])
    return (
        width > 1
        and lone_word
        and record.cells[0] == filled[0]
        and bool(numeric[0] or " " in filled[0])
    )


def _rows_after(
    records: list[Record], header: Record | None, width: int, numeric: list[bool | None]
) -> list[Record]:
    if header:
        return [record for record in records if record.line > header.line]
    for place, record in enumerate(records):
        comment = record.is_comment and (len(record.cells) != width or numeric[0])
        if not comment and not _is_title(record, width, numeric):
            return records[place:]
    return records


def _names(header: Record | None, rows: list[list[str]], width: int) -> list[str] | None:
    if header is None:
        return None
    names = [cell.strip(PADDING) for cell in header.cells[:width]]
    if len(names) == width:
        return names
    return ["", *names] if any(row[-1].strip(PADDING) for row in rows) else [*names, ""]


def _numbers_columns(names: list[str]) -> bool:
    return names == [str(column) for column in range(len(names))]


def _decimal(
    rows: list[list[str]], numeric: list[bool | None], separator: Separator, reading: Reading
) -> str | None:
    cells = (cell for row in rows for cell, number in zip(row, numeric, strict=True) if number)
    shown_mark = find_decimal(islice(cells, 4 * _SAMPLE_CELLS))
    if shown_mark or separator.mark == ",":
        return shown_mark or "."
    # Only with semicolons is 1.234 as likely to be a thousand as a fraction.
    marks = {mark for row in rows for cell in row for mark in re.findall(r"\d([.,])\d", cell)}
    if marks == {reading.usual_decimal}:
        return reading.usual_decimal
    return "." if marks == {"."} and separator.mark != ";" else None
