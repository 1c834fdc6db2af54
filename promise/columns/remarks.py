"""Counts of cells that were read in a way that the user should hear of."""

from collections import Counter
from collections.abc import Callable

import pyarrow as pa
import pyarrow.compute as pc

from promise.columns.cells import PADDING, SPREADSHEET_ERRORS, counted, shown
from promise.rows.blocks import Matrix

_COLUMNS_NAMED = 5


class CellCount:
    """`remark` ends a sentence that begins with the number of cells."""

    def __init__(self, remark: str):
        self._remark = remark
        self.counts: Counter[int] = Counter()
        self.examples: dict[int, object] = {}

    def add(self, column: int, count: int, example: object) -> None:
        self.counts[column] += count
        self.examples.setdefault(column, example)

    def remarks(self, describe: Callable[[int], str]) -> list[str]:
        each = [
            f"{count:,} in {describe(column)}, such as {shown(self.examples[column])}"
            for column, count in self.counts.most_common(_COLUMNS_NAMED)
        ]
        more = "; ..." if len(self.counts) > len(each) else ""
        cells = counted(self.counts.total(), "cell")
        return [f"{cells} {self._remark} ({'; '.join(each)}{more})."] if each else []


# Is shown each block of codes, and the running count of the unseen levels among its gaps.
Watch = Callable[[Matrix, CellCount], None]


class ErrorCells(CellCount):
    """What a spreadsheet writes where a formula failed. Such a cell is a missing value."""

    def __init__(self) -> None:
        super().__init__("with a spreadsheet's error counted as missing")

    def emptied(self, column: int, cells: pa.Array) -> pa.Array:
        letters = cells.buffers()[2] if cells.type == pa.string() else None
        if not letters or b"#" not in letters.to_pybytes():
            return cells
        words = pc.utf8_lower(pc.utf8_trim(cells, PADDING))
        failed = pc.is_in(words, pa.array(SPREADSHEET_ERRORS))
        if failed.true_count:
            self.add(column, failed.true_count, cells.filter(failed)[0].as_py())
        return pc.if_else(failed, "", cells)
