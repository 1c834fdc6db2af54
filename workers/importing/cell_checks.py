"""Checks on a batch's cells, for importing and for predicting. Each error names its place."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promise.columns.cells import PADDING, CellError, shown
from promise.columns.times import is_temporal
from promise.columns.typed import Cells
from promise.columns.usable import first_unusable
from promise.contract.errors import InputError
from promise.rows.blocks import Array, Matrix
from workers.importing.columns import Roles
from workers.readers.table import Batch, Table, file_error


def cell_error(table: Table, batch: Batch, column: int, error: CellError) -> InputError:
    """Give a cell's error its file, line and column."""
    place = f"{batch.locate(error.row)}, {table.describe(column)}"
    on_top = place.startswith("line 1,") and error.field == "source" and not table.sparse
    hint = " If this row is the header, set `header`." if on_top else ""
    return file_error(table.name, error.cause + hint, place, error.field)


@contextmanager
def naming(table: Table, batch: Batch, column: int) -> Iterator[None]:
    try:
        yield
    except CellError as error:
        raise cell_error(table, batch, column, error) from None


def cells_in(table: Table, batch: Batch, columns: list[int]) -> Cells:
    first, stop = columns[0], columns[0] + len(columns)
    adjacent = columns == list(range(first, stop))  # A slice is several times quicker to copy.
    strings = {c for c in batch.text if batch.stored and _is_string(batch.stored[c].type)}
    return Cells(
        batch.numbers[:, first:stop].copy() if adjacent else batch.numbers.take(columns, axis=1),
        {key for key, column in enumerate(columns) if column in batch.text},
        lambda key: readable_cells(table, batch, columns[key]),
        lambda key, error: cell_error(table, batch, columns[key], error),
        table.style,
        [key for key, column in enumerate(columns) if column in strings],
        lambda key: table.title(columns[key]),
    )


def _is_string(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def readable_cells(table: Table, batch: Batch, column: int) -> pa.Array:
    """Numbers, times or text."""
    cells = batch.cells(column)
    if cells.type in (pa.float64(), pa.string()) or is_temporal(cells):
        return cells
    cause = f"it holds {shown(cells.type)}, neither numbers nor words. Leave it out with `drop`."
    raise file_error(table.name, cause, table.describe(column), "drop")


def refuse_unusable(table: Table, batch: Batch, x: Matrix, columns: list[int]) -> None:
    if found := first_unusable(x):
        row, column, cause = found
        where = f"index {column}" if not columns else table.describe(columns[column])
        raise file_error(table.name, cause, f"{batch.locate(row)}, {where}")


def require_blank(table: Table, batch: Batch, roles: Roles) -> None:
    for column in roles.blank:
        cells = pc.utf8_trim(batch.cells(column).cast(pa.string()), PADDING)
        if (row := pc.index(pc.equal(cells, ""), False).as_py()) >= 0:
            cause = "there is a value after what the rows above use as a trailing separator."
            raise file_error(table.name, f"{cause} Give the file a header.", batch.locate(row))


def check_offsets(table: Table, batch: Batch, roles: Roles, x: Matrix, required: Array) -> None:
    for option, key, least in (("exposure", roles.exposure, 0), ("offset", roles.offset, -np.inf)):
        if key is not None and len(bad := np.flatnonzero(required & ~(x[:, key] > least))):
            found = "missing" if np.isnan(x[bad[0], key]) else f"{x[bad[0], key]:g}"
            rule = "above 0" if option == "exposure" else "a number"
            with naming(table, batch, roles.inputs[key]):
                raise CellError(bad[0], f"the {option} is {found}; it must be {rule}.", option)


def locator_among(kept: Array, locate: Callable[[int], str]) -> Callable[[int], str]:
    return lambda row: locate(int(kept[row]))


def without_zero_weights(table: Table, batch: Batch, column: int | None) -> Batch:
    """Done first, so that no other cell of such a row is ever looked at."""
    kept = np.arange(len(batch))
    if column is not None:
        with suppress(CellError, InputError):  # `read_weights` reports it.
            kept = np.flatnonzero(table.style.parse(readable_cells(table, batch, column)) != 0)
    if len(kept) == len(batch):
        return batch
    return replace(
        batch,
        numbers=batch.numbers[kept],
        text={place: cells.take(kept) for place, cells in batch.text.items()},
        locate=locator_among(kept, batch.locate),
        stored=[cells if cells is None else cells.take(kept) for cells in batch.stored],
    )


def read_weights(table: Table, batch: Batch, column: int, labelled: Array) -> Array:
    with naming(table, batch, column):
        weight = table.style.parse(readable_cells(table, batch, column))
        if len(bad := np.flatnonzero(labelled & ~(weight >= 0))):
            found = "missing" if np.isnan(weight[bad[0]]) else f"{weight[bad[0]]:g}"
            raise CellError(bad[0], f"the weight is {found}; it must be 0 or more.", "weight")
    refuse_unusable(table, batch, weight[:, None], [column])
    return weight
