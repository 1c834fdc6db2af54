"""Tell from the top of a text table how it is laid out: separator, title, header and numbers."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice

from promise.columns.cells import PADDING, listed, shown
from promise.columns.numbers import find_decimal, looks_numeric, mostly_numeric
from workers.readers.table import Reading, file_error, require_width
from workers.readers.text.header import TableTop, only_numbers_columns
from workers.readers.text.lines import Lines
from workers.readers.text.records import Record, Separator

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 6_000


@dataclass(frozen=True)
class Dialect:
    """`numeric` is a guess for each column, good for speed only. Rows begin on `first_line`."""

    separator: Separator
    names: list[str] | None
    numeric: list[bool]
    first_line: int
    decimal: str | None
    index_columns: int = 0
    blank: int = 0


def sniff(lines: Lines, name: str, reading: Reading, given: Separator | None = None) -> Dialect:
    separator, records = (given, _sample(given, lines)) if given else _best_split(lines, reading)
    if all(record.is_comment and not any(map(looks_numeric, record.cells)) for record in records):
        raise file_error(name, "the file is empty, or has only comments.")
    width = _usual_width(records)
    require_width(name, width)
    full = [record for record in records if len(record.cells) == width]
    body = [record for record in full if not record.is_comment] or full
    tail = [record.cells for record in body[len(body) > 1 :]]
    numeric = [mostly_numeric(column) for column in zip(*tail, strict=True)]
    top = TableTop(records, width, numeric, reading)
    header = top.header()
    rows = top.rows(header)
    first_line = header.last_line + 1 if header else rows[0].line
    if header and top.is_units(header, rows):
        units = rows.pop(0)
        first_line = units.last_line + 1
        cause = f"the row of units under the header was skipped ({listed(units.filled, 5)})."
        reading.warn(f"{name}, line {units.line}: {cause}")
    if reading.keep_empty_rows and not header:
        first_line -= _empty_rows_above(first_line, lines, separator)
    titles = [r for r in records if r.line < (header or rows[0]).line and not r.is_comment]
    if titles and not re.fullmatch(
        r"sep=.?", title := (", " if given else separator.mark).join(titles[0].filled)
    ):
        reading.warn(f"{name}: the text above the table was skipped, from {shown(title)}.")
    if header and header not in records:
        reading.warn(f"{name}: the comment on line {header.line} was taken as the header.")

    cells = [record.cells for record in rows if len(record.cells) == width]
    names = _names(name, header, cells, width) if header else None
    blank = 0
    while blank < width - 1 and not (names and names[-1 - blank]):
        if any(row[-1 - blank].strip(PADDING) for row in cells):
            break
        blank += 1
    index = _index_columns(names[: width - blank - 1], cells) if names else 0
    if names and only_numbers_columns(names[index : width - blank]):
        reading.warn(f"{name}: the first row only numbers the columns, so it was skipped.")
        names = None
    elif header and top.is_guess(header):
        reading.warn(
            f"{name}: line {header.line} was taken as the header, though it has numbers. "
            "If it is a row, set `header` to false."
        )
    decimal = reading.options.decimal or _decimal(cells, numeric, separator, reading)
    guesses = [guess is not False for guess in numeric]
    return Dialect(separator, names, guesses, first_line, decimal, index, blank)


def _empty_rows_above(line: int, lines: Lines, separator: Separator) -> int:
    """How many lines are above `line`, if all of them are rows of empty cells or blank."""
    above = lines.text.split(b"\n", line - lines.first)[:-1]
    return 0 if b"".join(above).strip(b'" ' + separator.mark.encode()) else len(above)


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


def _names(file: str, header: Record, rows: list[list[str]], width: int) -> list[str]:
    names = [cell.strip(PADDING) for cell in header.cells[:width]]
    if len(names) == width:
        return names
    if not any(row[-1].strip(PADDING) for row in rows):
        return [*names, ""]
    # R gives the column of row names no place in the header.
    if len({row[0] for row in rows}) == len(rows) and not any("." in row[0] for row in rows):
        return ["", *names]
    cause = f"the header has {len(names)} names, but the rows have {width} columns."
    raise file_error(file, cause, f"line {header.line}")


def _index_columns(names: list[str], rows: list[list[str]]) -> int:
    """How many leading columns are a pandas index, of which a file saved twice has two."""
    for column, name in enumerate(names):
        if re.fullmatch(r"|Unnamed: 0(\.\d+)?", name):
            continue
        numbers = {row[column] for row in rows if row[column].isdecimal()}
        if name.lower() not in ("index", "level_0") or len(numbers) < max(len(rows), 10):
            return column
    return len(names)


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
