"""Rows of a text table as lists of cells. Slow, so only for its top and for finding faults."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from promise.columns.cells import PADDING
from promise.columns.numbers import is_missing
from workers.limits import MAX_LINE_BYTES
from workers.readers.text.lines import Lines

_COMMENT_MARKS = ("#", "%", "//", "```")
# What a spreadsheet writes for a failed formula, in any language, or for a cell too narrow.
_SPREADSHEET_ERROR = re.compile(r"#[^\sa-z#]+[!?]|#NV|#N/[BD]|#{2,}")

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))


@dataclass(frozen=True)
class Record:
    """One row, which starts on `line` and ends on `last_line`."""

    cells: list[str]
    line: int
    last_line: int
    may_be_comment: bool = True

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell.strip(PADDING)]

    @property
    def is_comment(self) -> bool:
        first = self.cells[0].lstrip() if self.cells else ""
        if not (self.may_be_comment and first.startswith(_COMMENT_MARKS)) or is_missing(first):
            return False
        if first.strip("# ") or len(self.filled) > 1:
            return not _SPREADSHEET_ERROR.fullmatch(first.rstrip())
        return True


@dataclass(frozen=True)
class Separator:
    """`aligned` text has runs of spaces or tabs between its cells."""

    mark: str
    aligned: bool = False
    has_comments: bool = True

    def tidy(self, text: bytes) -> bytes:
        """The same lines, with one mark between cells and no padding before an opening quote."""
        if self.aligned:
            return _squeeze(text)
        if self.mark != " " and b'"' in text:
            padding = b" " if self.mark == "\t" else b" \t"
            if any(bytes([pad]) + b'"' in text for pad in padding):
                opening = rb'(?m)(^|[%s])[%s]+"' % (self.mark.encode(), padding)
                return re.sub(opening, rb'\1"', text)
        return text

    def records(self, lines: Lines) -> Iterator[Record]:
        reader = csv.reader(io.StringIO(lines.text.decode(), newline="\n"), delimiter=self.mark)
        line = lines.first
        for cells in reader:
            yield Record(cells, line, lines.first + reader.line_num - 1, self.has_comments)
            line = lines.first + reader.line_num


def _squeeze(text: bytes) -> bytes:
    codes = np.frombuffer(text.replace(b"\t", b" "), np.uint8)
    gap = (codes == ord(" ")) | (codes == ord("\n"))
    repeated = (codes == ord(" ")) & np.concatenate([[True], gap[:-1]])
    return codes[~repeated].tobytes().replace(b" \n", b"\n")
