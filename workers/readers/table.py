"""What every reader produces: a file's columns, and its cells in batches."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promise.columns.cells import shown
from promise.columns.durations import typed_seconds
from promise.columns.levels import as_text
from promise.columns.numbers import NumberStyle
from promise.columns.times import is_temporal
from promise.contract.datasets import ImportOptions
from promise.contract.errors import InputError
from promise.rows.blocks import Array, Matrix
from workers.limits import MAX_TABLE_COLUMNS

BATCH_BYTES = 4 * 2**20
LABEL_NAMES = ("label", "target", "class", "y")
# A batch's `numbers` and its `text`.
Cells = tuple[Array, dict[int, pa.Array]]


@dataclass(frozen=True)
class Reading:
    """What readers are told. The last four are what is known from the training file.

    Rows of empty cells are skipped, unless `keep_empty_rows`. A reader that takes long to reach
    its first batch calls `pulse`, which raises if the work was cancelled.
    """

    options: ImportOptions
    scratch: Path
    warn: Callable[[str], None]
    roots: Sequence[str] | None = None
    pulse: Callable[[], None] = lambda: None
    keep_empty_rows: bool = False
    known_names: Collection[str] = ()
    usual_decimal: str | None = None
    usual_encoding: str | None = None
    usually_libsvm: bool = False


@dataclass(frozen=True)
class Batch:
    """`numbers` is float64 with NaN for gaps and for the columns that are in `text` instead.

    `locate` names a row as the user would find it, such as "line 12". A format with types
    gives its columns as they are `stored` too, and leaves its times in `text` as times.
    """

    numbers: Matrix
    text: dict[int, pa.Array]
    locate: Callable[[int], str]
    stored: Sequence[pa.Array] = ()

    def __len__(self) -> int:
        return self.numbers.shape[0]

    def cells(self, column: int) -> pa.Array:
        if column in self.text:
            return self.text[column]
        return pa.array(self.numbers[:, column], from_pandas=True)

    def without_last_row(self) -> "Batch":
        text = {column: cells[:-1] for column, cells in self.text.items()}
        stored = [cells[:-1] for cells in self.stored]
        return replace(self, numbers=self.numbers[:-1], text=text, stored=stored)

    def with_last_row_empty(self) -> "Batch":
        numbers, last = self.numbers.copy(), np.arange(len(self)) == len(self) - 1
        numbers[-1] = np.nan
        text = {column: pc.if_else(last, None, cells) for column, cells in self.text.items()}
        return replace(self, numbers=numbers, text=text)


@dataclass
class Table:
    """One open file. `batches(words, unused)` reads it once, keeping `words` columns as text.

    `aside` names the columns that are no part of the table proper: a row index, or arrays
    that lie beside X. One of them may be the format's own `label`. The last `blank` columns
    had neither a name nor values at the top of the file, as after a trailing separator.
    The format itself marks the `categorical` columns as such, and by name those that
    were moved into the names of folders.
    A text table gives its `verbatim` columns as text, though they hold numbers.
    A `sparse` table is LIBSVM: its numbers are at the file's own indices and its label is text 0.
    """

    name: str
    width: int
    batches: Callable[[Collection[int], Collection[int]], Iterator[Batch]]
    names: list[str] | None = None
    aside: dict[int, str] = field(default_factory=dict)
    label: int | None = None
    blank: int = 0
    categorical: Collection[int] = ()
    categorical_partitions: Collection[str] = ()
    verbatim: set[int] = field(default_factory=set)
    sparse: bool = False
    style: NumberStyle = field(default_factory=NumberStyle)
    share_read: Callable[[], float] = lambda: 0.0

    def __post_init__(self) -> None:
        require_width(self.name, self.width)

    def title(self, column: int | None) -> str | None:
        if column is None:
            return None
        return self.aside.get(column) or (self.names[column] if self.names else None)

    def describe(self, column: int) -> str:
        name = self.title(column)
        return f"column {shown(name)}" if name else f"column {column} (counting from 0)"

    def error(self, cause: str, field: str = "source") -> InputError:
        return file_error(self.name, cause, field=field)


def file_error(name: str, cause: str, place: str = "", field: str = "source") -> InputError:
    where = f"{name}, {place}" if place else name
    return InputError(f"{where}: {cause}", field=field)


def require_width(name: str, width: int) -> None:
    if width > MAX_TABLE_COLUMNS:
        raise file_error(
            name,
            f"it has {width:,} columns, above the limit of {MAX_TABLE_COLUMNS:,} for a table. "
            "Save wide, sparse data as LIBSVM.",
        )


def batch_rows(width: int) -> int:
    return max(BATCH_BYTES // (8 * max(width, 1)), 16)


def row_locator(first: int, places: Array | None = None) -> Callable[[int], str]:
    return lambda row: f"row {first + (row if places is None else places[row]) + 1}"


def typed_batch(
    stored: Sequence[pa.Array],
    words: Collection[int],
    unused: Collection[int],
    locate: Callable[[int], str],
) -> Batch:
    gaps = pa.nulls(len(stored[0]), pa.float64())
    columns = [
        gaps if column in unused else cells_of(cells, column in words)
        for column, cells in enumerate(stored)
    ]
    return Batch(*cells_by_type(columns), locate, stored)


def cells_of(cells: pa.Array, as_words: bool) -> pa.Array:
    """A typed column as float64 or as text. Times, and what has no text, stay as they are."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_duration(cells.type):
        cells = typed_seconds(cells)
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_null)
    if is_temporal(cells):
        return cells
    if any(is_kind(cells.type) for is_kind in kinds) and not as_words:
        return cells.cast(pa.float64(), safe=False)
    try:
        return as_text(cells)
    except pa.ArrowException:
        return cells


def cells_by_type(columns: Sequence[pa.Array]) -> Cells:
    """Arrow columns, each either float64 or text."""
    text = {place: cells for place, cells in enumerate(columns) if cells.type != pa.float64()}
    gaps = pa.nulls(len(columns[0]), pa.float64())
    numeric = [gaps if place in text else cells for place, cells in enumerate(columns)]
    together = pa.RecordBatch.from_arrays(numeric, names=[""] * len(numeric))
    numbers = together.to_tensor(null_to_nan=True, row_major=True).to_numpy()
    return numbers, text
