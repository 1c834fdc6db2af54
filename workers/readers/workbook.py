"""One sheet of an .xlsx workbook, a row at a time.

openpyxl reads the workbook's structure and types each cell. Its own loop over a sheet keeps
something of every row and passes over formulas that have no value, so the loop is ours.
"""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder, XMLParser

from promise.columns.cells import PADDING, listed, shown, word_key
from promise.contract.errors import PromiseError
from workers.limits import MAX_LINE_BYTES
from workers.readers.stream import Stream
from workers.readers.table import Reading, Table, file_error
from workers.readers.text.grid import Row, grid_table

# These are held in memory: the workbook's distinct texts, and each part such as its styles.
MAX_STRINGS_BYTES = 256 * 2**20
MAX_PART_BYTES = 16 * 2**20
_MAX_ROWS = 2**20  # Excel's own limit, and ours on merged ranges.
_BLOCK_BYTES = 2**16
_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})["']""")
_RECALCULATE = "Open the workbook in a spreadsheet program and save it."


def workbook_table(name: str, file: Any, reading: Reading, cleanup: ExitStack) -> Table:
    with _opening(name):
        workbook = _Workbook(name, file, reading)
        title = workbook.chosen_sheet()
    name = f"{name}, sheet {shown(title)}"
    table = grid_table(name, cleanup.enter_context(closing(workbook.rows(title, name))), reading)
    table.share_read = lambda: workbook.share_read
    return table


@contextmanager
def _opening(name: str) -> Iterator[None]:
    try:
        yield
    except (PromiseError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises all kinds at a file that it does not expect.
        cause = f"it is damaged, or is no .xlsx workbook ({str(error)[:200]})."
        raise file_error(name, cause) from None


class _Package(zipfile.ZipFile):
    """No member unpacks to more than it declares, so its size can be checked beforehand."""

    title = ""

    def require_size(self, part: Any, limit: int) -> None:
        if self.getinfo(part).file_size > limit:
            cause = f"its part {shown(part)} unpacks to more than the limit of {limit >> 20} MiB."
            raise file_error(self.title, f"{cause} Save the sheet as CSV.")

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        self.require_size(name, MAX_PART_BYTES)
        return super().read(name, pwd)


class _Workbook:
    def __init__(self, name: str, file: Any, reading: Reading):
        # Imported late, since that takes longer than reading a small CSV file.
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.styles.stylesheet import apply_stylesheet
        from openpyxl.xml.constants import SHARED_STRINGS

        self._name, self._reading, self.share_read = name, reading, 0.0
        reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
        self._package = reader.archive = _Package(file)
        self._package.title = name
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            reader.read_manifest()
            reader.read_workbook()
            apply_stylesheet(self._package, reader.wb)
            sheets = [pair for pair in reader.parser.find_sheets() if "worksheet" in pair[1].Type]
        self._book = reader.wb
        self._parts = {sheet.name: link.target for sheet, link in sheets}
        self._visible = [sheet.name for sheet, _ in sheets if sheet.state in (None, "visible")]
        # XlsxWriter stores 0 for every formula, and leaves them to the spreadsheet program.
        structure = self._package.read(reader.parser.workbook_part_name)
        self._uncalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', structure))
        self._strings: list[str] = []
        if strings := reader.package.find(SHARED_STRINGS):
            self._package.require_size(strings.PartName[1:], MAX_STRINGS_BYTES)
            self._strings = list(map(_text, self._children(strings.PartName[1:], ".")))

    def chosen_sheet(self) -> str:
        """A name wins over an index, since a command line gives both as text."""
        titles, wanted = list(self._parts), self._reading.options.sheet
        if not titles:
            raise ValueError("it has no sheets")
        if wanted is None:
            tables = [title for title in self._visible if self._has_table(title)]
            if len(tables) > 1:
                self._reading.warn(
                    f"{self._name}: sheet {shown(tables[0])} was read. "
                    f"Set `sheet` to read another: {listed(tables[1:])}."
                )
            filled = (title for title in self._visible if self._top(title))
            return tables[0] if tables else next(filled, titles[0])
        for title in titles:
            if word_key(title) == word_key(str(wanted)):
                return title
        if re.fullmatch(r"-?[0-9]{1,9}", str(wanted)) and -len(titles) <= int(wanted) < len(titles):
            return titles[int(wanted)]
        cause = f"it has no sheet {shown(wanted)}. It has: {listed(titles)}."
        raise file_error(self._name, cause, field="sheet")

    def rows(self, title: str, name: str) -> Generator[Row, None, None]:
        """A cell that is merged over several rows counts for each of them."""
        with _opening(name):
            starts, spread = self._merged(self._parts[title]), dict[int, tuple[int, Any]]()
            for number, cells in self._rows(title, name):
                if spread:
                    spread = {c: merged for c, merged in spread.items() if merged[0] >= number}
                    cells |= {column: cell for column, (_, cell) in spread.items()}
                spread |= {c: (last, cells[c]) for c, last in starts.get(number, ()) if c in cells}
                yield number, cells

    def _top(self, title: str) -> list[Row]:
        with closing(self._rows(title)) as rows:
            return list(islice(rows, 50))

    def _has_table(self, title: str) -> bool:
        return sum(len(cells) > 1 for _, cells in self._top(title)) > 1

    def _rows(self, title: str, name: str | None = None) -> Generator[Row, None, None]:
        """Formulas are checked when the sheet has a `name` for messages."""
        from openpyxl.worksheet._reader import WorkSheetParser

        book, last = self._book, 0
        parser = WorkSheetParser(
            None, self._strings, True, book.epoch, book._date_formats, book._timedelta_formats
        )
        for element in self._children(self._parts[title], f"{_MAIN}sheetData"):
            number, cells = parser.parse_row(element)
            parser.row_dimensions.clear()
            if not last < number <= _MAX_ROWS:
                raise ValueError(f"row {number} follows row {last}")
            last = number
            if name and next(element.iter(f"{_MAIN}f"), None) is not None:
                self._check_formulas(element, name, number)
            if filled := {c["column"]: c["value"] for c in cells if not _is_empty(c["value"])}:
                yield number, filled

    def _check_formulas(self, row: Element, name: str, number: int) -> None:
        for cell in (cell for cell in row if cell.find(f"{_MAIN}f") is not None):
            value = cell.findtext(f"{_MAIN}v")
            if not value and cell.get("t") not in ("str", "inlineStr"):
                cause = f"the formula in cell {cell.get('r', '')} has no value. {_RECALCULATE}"
                raise file_error(name, cause, f"line {number}")
            if value == "0" and self._uncalculated:
                self._uncalculated = False
                self._reading.warn(
                    f"{name}, line {number}: a formula has the value 0, and may never have been "
                    f"calculated. {_RECALCULATE}"
                )

    def _blocks(self, part: str) -> Generator[bytes, None, None]:
        size = max(self._package.getinfo(part).file_size, 1)
        with self._package.open(part) as file:
            stream = Stream(file, self._name, self._reading.scratch, share_read=lambda: 0.0)
            while block := stream.read(_BLOCK_BYTES):
                self.share_read = file.tell() / size
                yield block

    def _merged(self, part: str) -> dict[int, list[tuple[int, int]]]:
        """By first row, the column and last row of each range. They are listed after the rows."""
        from openpyxl.utils import column_index_from_string

        ranges, tail = set(), b""
        for block in self._blocks(part):
            ranges |= {found for found in _MERGED.findall(tail + block) if found[1] != found[2]}
            tail = block[-100:]
            if len(ranges) > _MAX_ROWS:
                raise ValueError(f"it has more than {_MAX_ROWS:,} merged cells")
        starts = defaultdict(list)
        for letters, first, last in ranges:
            starts[int(first)].append((column_index_from_string(letters.decode()), int(last)))
        return starts

    def _children(self, part: str, parent: str) -> Iterator[Element]:
        """The elements directly under `parent`, each dropped from the tree once it is complete."""
        from defusedxml.ElementTree import iterparse

        with self._package.open(part) as file:  # Entities could expand without limit.
            next(iterparse(io.BytesIO(file.read(_BLOCK_BYTES)), ("start",), forbid_dtd=True))
        builder = TreeBuilder()
        document, parser = builder.start("document", {}), XMLParser(target=builder)
        found, held = None, 0
        for block in self._blocks(part):
            parser.feed(block)
            held += len(block)
            found = document[0].find(parent) if len(document) else None
            if found is not None and parent != "." and found is not document[0][-1]:
                break
            if found is not None and len(found) > 1:
                yield from found[:-1]
                del found[:-1]
                held = 0
            if held > MAX_LINE_BYTES:
                raise ValueError(f"an element is longer than {MAX_LINE_BYTES >> 20} MiB")
        else:
            parser.close()
        yield from () if found is None else found


def _text(shared: Element) -> str:
    """Without the phonetic guide that Japanese text carries."""
    runs = [shared, *shared.iterfind(f"{_MAIN}r")]
    text = "".join(run.findtext(f"{_MAIN}t") or "" for run in runs)
    return re.sub(r"_x(00[0-9A-F]{2})_", lambda code: chr(int(code[1], 16)), text)


def _is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip(PADDING))
