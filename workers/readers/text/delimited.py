"""CSV and its kin, parsed by Arrow a block of lines at a time.

A clean block is parsed once, straight to floats. Any other is parsed again as text, which
is slower but lets the encoder read unusual spellings or point at the cell that is wrong.
"""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from promise.columns.cells import MISSING_WORDS, CellError, shown
from promise.columns.numbers import NumberStyle
from workers.readers.table import Batch, Cells, Reading, Table, cells_by_type, file_error
from workers.readers.text.dialect import Dialect, sniff
from workers.readers.text.footnotes import without_footnotes
from workers.readers.text.lines import Lines
from workers.readers.text.records import Record, Separator
from workers.readers.text.wide import WIDE_COLUMNS, wide_cells

_GAPS = sorted({spelling for word in MISSING_WORDS for spelling in (word, word.upper())})


def delimited_table(
    name: str,
    top: Lines,
    rest: Iterator[Lines],
    reading: Reading,
    separator: Separator | None = None,
) -> Table:
    dialect = sniff(top, name, reading, separator)
    start = 0
    for _ in range(dialect.first_line - top.first):
        start = top.text.index(b"\n", start) + 1
    blocks: Iterator[Lines] = chain([Lines(top.text[start:], dialect.first_line)], rest)
    if reading.keep_empty_rows and len(dialect.numeric) == 1:
        blocks = _with_blank_lines_as_cells(blocks)

    def skipped(note: Record) -> None:
        cause = f"the notes under the table were skipped, from {shown(note.cells[0])}."
        reading.warn(f"{name}, line {note.line}: {cause}")

    if len(dialect.numeric) > 2:
        blocks = without_footnotes(blocks, dialect.separator, skipped)
    style = NumberStyle(dialect.decimal)
    verbatim: set[int] = set()
    titles = dialect.names or [""] * dialect.index_columns

    def batches(words: Collection[int], unused: Collection[int]) -> Iterator[Batch]:
        parser = _Parser(name, dialect, style, {*words, *unused}, reading)
        parser.keep_as_text(verbatim)
        return (batch for lines in blocks if (batch := parser.parse(lines)))

    return Table(
        name,
        len(dialect.numeric),
        batches,
        names=dialect.names,
        aside={column: titles[column] for column in range(dialect.index_columns)},
        blank=dialect.blank,
        verbatim=verbatim,
        style=style,
    )


def _with_blank_lines_as_cells(blocks: Iterator[Lines]) -> Iterator[Lines]:
    """In a table of one column a blank line is a missing cell, unless no row follows it."""
    held = 0
    for lines in blocks:
        rows = lines.text.rstrip(b"\n")
        if rows:
            text = re.sub(rb"(?m)^\n", b'""\n', b"\n" * held + rows + b"\n")
            yield Lines(text, lines.first - held)
            held = -1
        held += len(lines.text) - len(rows)


def _numbered_from(first: int) -> Callable[[int], str]:
    return lambda row: f"line {first + row}"


def _has_comment(text: bytes) -> bool:
    return b"#" in text and re.search(rb"(?m)^[ \t]*#", text) is not None


def _has_gap_in_first_column(batch: Batch) -> bool:
    if 0 in batch.text:
        return pc.min(pc.binary_length(pc.ascii_trim_whitespace(batch.text[0]))).as_py() == 0
    return bool(np.isnan(batch.numbers[:, 0]).any())


class _Parser:
    def __init__(
        self, name: str, dialect: Dialect, style: NumberStyle, text: set[int], reading: Reading
    ):
        self._keep_empty_rows = reading.keep_empty_rows
        self._name, self._style, self._separator = name, style, dialect.separator
        self._width = len(dialect.numeric)
        self._numeric = {c for c, numeric in enumerate(dialect.numeric) if numeric} - text
        self._starts_with_number = dialect.numeric[0] and 0 not in text
        self._decimal = dialect.decimal

    def keep_as_text(self, columns: set[int]) -> None:
        self._numeric -= columns

    def parse(self, lines: Lines) -> Batch | None:
        if (tidy := self._separator.tidy(lines.text)) is not lines.text:
            lines = Lines(tidy, lines.first)
        batch = self._parse(lines)
        # Rows of nothing but separators are rare, so they are looked for only where one may be.
        drops_empty_rows = self._width > 1 and not self._keep_empty_rows
        if batch and drops_empty_rows and _has_gap_in_first_column(batch):
            empty_row = rb'(?m)^(?:(?:"")? *[%s])+(?:"")? *$' % self._separator.mark.encode()
            text, count = re.subn(empty_row, b"", lines.text)
            if count:
                return self._parse(replace(lines, text=text))
        return batch

    def _parse(self, lines: Lines) -> Batch | None:
        if lines.text.isspace() or not lines.text:
            return None
        cells = None
        # Until the file has shown its decimal mark, only blocks without one can be trusted.
        trusted = self._decimal or not (b"." in lines.text or b"," in lines.text)
        if trusted and not (self._starts_with_number and _has_comment(lines.text)):
            with suppress(pa.ArrowInvalid):
                cells = self._cells(lines.text, self._numeric)
        if cells is None:
            lines, cells = self._parse_carefully(lines)
        rows = len(cells[0])
        if rows == lines.count:
            return Batch(*cells, _numbered_from(lines.first))
        if b'"' in lines.text:
            self._require_closed_quotes(lines)
        if not rows:
            return None
        return Batch(*cells, lambda row: f"line {self._line_of(lines, row)}")

    def _parse_carefully(self, lines: Lines) -> tuple[Lines, Cells]:
        with suppress(pa.ArrowInvalid):
            cells = self._cells(lines.text, set())
            if not (self._starts_with_number and _has_comment(lines.text)):
                return lines, self._retyped(cells)
        lines = self._regular_rows(lines)
        try:
            return lines, self._retyped(self._cells(lines.text, set()))
        except pa.ArrowInvalid as error:
            self._require_closed_quotes(lines)
            raise file_error(self._name, f"{error}.", f"after line {lines.first}") from None

    def _cells(self, text: bytes, numeric: set[int]) -> Cells:
        if self._width > WIDE_COLUMNS:
            mark, decimal = self._separator.mark, self._decimal or "."
            return wide_cells(text, mark, self._width, numeric, decimal, _GAPS)
        names = [str(column) for column in range(self._width)]
        table = arrow_csv.read_csv(
            pa.BufferReader(text),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
            arrow_csv.ParseOptions(delimiter=self._separator.mark, newlines_in_values=True),
            arrow_csv.ConvertOptions(
                column_types={
                    name: pa.float64() if column in numeric else pa.string()
                    for column, name in enumerate(names)
                },
                null_values=_GAPS,
                decimal_point=self._decimal or ".",
            ),
        )
        return cells_by_type(
            [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]
        )

    def _retyped(self, cells: Cells) -> Cells:
        """Learn from a block that was parsed as text, so that the next ones need not be."""
        _, text = cells
        for column in sorted(self._numeric):
            try:
                self._style.parse(text[column])
            except CellError:
                self._numeric.remove(column)
        self._decimal = self._style.decimal
        return cells

    def _regular_rows(self, lines: Lines) -> Lines:
        """The same lines with comments blanked and stray trailing separators removed."""
        text = lines.text.split(b"\n")
        for record in self._separator.records(lines):
            cells, at = record.cells, record.line - lines.first
            regular = len(cells) == self._width
            comment = record.is_comment and (self._starts_with_number or not regular)
            if record.last_line == record.line and (comment or not record.filled):
                kept = self._keep_empty_rows and not comment and (regular or len(cells) > 1)
                text[at] = self._separator.mark.join(['""'] * self._width).encode() if kept else b""
            elif not regular:
                if record.last_line != record.line:
                    self._require_closed_quotes(lines)
                text[at] = self._repaired(record, text[at])
        return Lines(b"\n".join(text), lines.first)

    def _repaired(self, record: Record, line: bytes) -> bytes:
        mark, extra = self._separator.mark, len(record.cells) - self._width
        if extra > 0 and not any(map(str.strip, record.cells[self._width :])):
            return line.rsplit(mark.encode(), extra)[0]
        if mark == " " and len(record.filled) == self._width:
            return Separator(" ", aligned=True).tidy(line + b"\n")[:-1]
        raise file_error(
            self._name,
            f"the table has {self._width} columns, but this row has {len(record.cells)}.",
            f"line {record.line}",
        )

    def _require_closed_quotes(self, lines: Lines) -> None:
        """An unclosed quote would swallow the rows after it into one cell."""
        text = io.StringIO(lines.text.decode(), newline="\n")
        reader = csv.reader(text, delimiter=self._separator.mark, strict=True)
        while True:
            start = reader.line_num
            try:
                next(reader)
            except StopIteration:
                return
            except csv.Error:
                # Within one line this is only padding after a closing quote.
                if reader.line_num > start + 1:
                    cause = "a quote opens here and is not closed."
                    raise file_error(self._name, cause, f"line {lines.first + start}") from None

    def _line_of(self, lines: Lines, row: int) -> int:
        records = (record for record in self._separator.records(lines) if record.cells)
        return next((record.line for record in islice(records, row, None)), lines.first)
