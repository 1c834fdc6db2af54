"""Rows of typed cells, as a sheet has them, read by way of a text table.

People lay a sheet out as they do a CSV file, so its titles, header, units and totals are found
by the same code. Each row becomes one line, whose number is the row's.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain, islice
from typing import Any

from promise.columns.cells import shown
from promise.columns.numbers import find_decimal
from workers.limits import MAX_LINE_BYTES
from workers.readers.table import BATCH_BYTES, Reading, Table, file_error
from workers.readers.text.delimited import delimited_table
from workers.readers.text.lines import Lines
from workers.readers.text.records import Separator

# A row's number, and its cells that are not empty by their column's number. Both count from 1.
Row = tuple[int, dict[int, Any]]

_SEPARATOR = Separator("\x1f", has_comments=False)
_BREAKS = re.compile(r"\r\n|[\r\n\x1f]")
_TOP_ROWS, _TOP_CELLS = 1_000, 100_000


def grid_table(name: str, rows: Iterator[Row], reading: Reading) -> Table:
    """`rows` leaves out those that are empty. Columns that are empty at the top are no columns."""
    top, cells = [], 0
    for row in islice(rows, _TOP_ROWS):
        top.append(row)
        if (cells := cells + len(row[1])) > _TOP_CELLS:
            break
    if not top:
        raise file_error(name, "it is empty.")
    columns = sorted({column for _, row in top for column in row})
    decimal = decimal_of((cell for _, row in top for cell in row.values()), reading)
    reading = replace(reading, options=reading.options.model_copy(update={"decimal": decimal}))
    blocks = _blocks(_lines(name, chain(top, rows), columns, decimal), top[0][0])
    return delimited_table(name, next(blocks), blocks, reading, _SEPARATOR)


def decimal_of(cells: Iterable[Any], reading: Reading) -> str:
    """The mark in the numbers that were typed as text. True numbers are then written with it."""
    words = (cell for cell in cells if isinstance(cell, str) and len(cell) < 50)
    return reading.options.decimal or find_decimal(islice(words, 20_000)) or "."


def spelled(cell: Any, decimal: str) -> str:
    """A cell as text that means the same as a Parquet cell of its type."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return "" if math.isnan(cell) else repr(cell).removesuffix(".0").replace(".", decimal)
    if isinstance(cell, datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell).lower()


def _lines(name: str, rows: Iterator[Row], columns: list[int], decimal: str) -> Iterator[bytes]:
    places = {column: place for place, column in enumerate(columns)}
    empty, last = _SEPARATOR.mark.encode() * (len(columns) - 1) + b"\n", None
    for number, row in rows:
        yield from (empty for _ in range(0 if last is None else number - last - 1))
        last, cells, size = number, [""] * len(columns), 0
        for column, cell in row.items():
            if column not in places:
                cause = f"{shown(cell)} lies outside the columns of the table. Remove it."
                raise file_error(name, cause, f"line {number}")
            text = cells[places[column]] = _quoted(spelled(cell, decimal))
            if (size := size + len(text)) > MAX_LINE_BYTES:
                cause = f"the row is longer than the limit of {MAX_LINE_BYTES >> 20} MiB."
                raise file_error(name, cause, f"line {number}")
        yield (_SEPARATOR.mark.join(cells) + "\n").encode(errors="replace")


def _quoted(text: str) -> str:
    text = text if text.isprintable() else _BREAKS.sub(" ", text)
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _blocks(lines: Iterator[bytes], first: int) -> Iterator[Lines]:
    block, size = [], 0
    for line in lines:
        block.append(line)
        if (size := size + len(line)) > BATCH_BYTES:
            yield Lines(b"".join(block), first)
            block, size, first = [], 0, first + len(block)
    if block:
        yield Lines(b"".join(block), first)
