"""Lists of cells, named rows, arrays and data frames, seen as a model's input columns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from promise.columns.cells import listed
from promise.columns.coding import as_arrow
from promise.contract.errors import InputError
from promise.rows.blocks import Array

# The place of a text column that the rows lack.
ABSENT = -1
_UNNAMED = "The model was trained without column names, so they are x0, x1 and so on."


def as_frame(rows: Any) -> Any:
    """Rows with named columns as a pandas, polars or Arrow frame; other rows as they are."""
    kind = type(rows)  # A frame has an attribute for each of its columns too.
    if hasattr(kind, "__dask_graph__") and hasattr(kind, "columns"):
        return rows.compute()
    if hasattr(kind, "collect_schema") and hasattr(kind, "collect"):
        return rows.collect()
    if isinstance(rows, np.ndarray) and rows.dtype.names and rows.ndim == 1:
        return pa.table({name: as_arrow(rows[name]) for name in rows.dtype.names})
    is_stream = hasattr(kind, "__arrow_c_stream__") and not hasattr(kind, "to_numpy")
    return pa.table(rows) if is_stream else rows


def is_frame(rows: Any) -> bool:
    return isinstance(rows, pa.Table) or (hasattr(rows, "columns") and hasattr(rows, "to_numpy"))


def frame_titles(frame: Any) -> list[Any]:
    return list(frame.column_names if isinstance(frame, pa.Table) else frame.columns)


def frame_column(frame: Any, place: int) -> Any:
    """By place, since names may repeat."""
    if isinstance(frame, pa.Table):
        return frame.column(place)
    return getattr(frame, "iloc", frame)[:, place]


def has_numeric_dtypes(frame: Any) -> bool:
    """Only pandas has NumPy's; other frames go a column at a time."""
    return all(getattr(dtype, "kind", "O") in "biuf" for dtype in getattr(frame, "dtypes", [None]))


def require_inputs(count: int, subject: str, inputs: int, names: list[str] | None) -> None:
    if count != inputs:
        which = f": {listed(names)}" if names else ""
        message = f"{subject} {count} columns, but the model takes {inputs}{which}."
        raise InputError(message, field="rows")


def rows_by_column(columns: Array) -> Iterator[tuple[int, Array]]:
    """Each column that some row names, and those rows. -1 names none."""
    for column in np.flatnonzero(np.bincount(columns + 1)[1:]).tolist():
        yield column, np.flatnonzero(columns == column)


def input_places(inputs: int, ignored: Sequence[int], appended: Sequence[int]) -> list[int]:
    """Each input's place in a row that has the `ignored` columns too."""
    others = {*ignored, *appended}
    return [*(place for place in range(inputs + len(ignored)) if place not in others), *appended]


class RawRows:
    """The columns of a frame or a named row are matched by name, and any others are left out.

    Other rows may hold the `ignored` columns or not. Without those they may also lack the text at
    the `appended` places. `absent` has the inputs that some row lacked.
    """

    def __init__(
        self,
        rows: Any,
        inputs: int,
        names: list[str] | None,
        ignored: Sequence[int],
        appended: Sequence[int],
        find_inputs: Callable[[Sequence[str]], list[int]],
    ):
        self._inputs, self._names, self._ignored = inputs, names, ignored
        self._find_inputs, self._appended, self.absent = find_inputs, appended, set[int]()
        self._keys: dict[tuple[Any, ...], list[Any]] = {}
        self._are_lists = False
        if is_frame(rows := as_frame(rows)):
            titles = frame_titles(rows)
            words = [str(title) for title in titles]
            # pandas numbers the columns of a frame that was given no names.
            unnamed = titles == list(range(len(titles))) and not {*(names or ())} <= {*words}
            by_name = names and not unnamed
            places = find_inputs(words) if by_name else self._places(len(titles), "The rows have")
            places, is_arrow = [max(p, 0) for p in self._noted(places)], isinstance(rows, pa.Table)
            self._cells = (
                rows.select(places) if is_arrow else getattr(rows, "iloc", rows)[:, places]
            )
        elif isinstance(rows, list | tuple):
            self._cells, self._are_lists = self._objects(rows), True
        elif isinstance(rows, Mapping):
            raise InputError("Give a list of rows, even for one: [row].", field="rows")
        else:
            cells = np.asarray(rows)
            if cells.ndim != 2:
                message = f"Give a table of rows, not an array of shape {cells.shape}."
                raise InputError(message, field="rows")
            if cells.shape[1] != inputs or appended:
                cells = cells[:, self._noted(self._places(cells.shape[1], "The rows have"))]
            self._cells = cells

    def __len__(self) -> int:
        return len(self._cells)

    def column(self, column: int) -> Any:
        cells = self._cells
        if column in self.absent and not self._are_lists:
            return np.full(len(cells), None)
        return cells[:, column] if isinstance(cells, np.ndarray) else frame_column(cells, column)

    def cells_at(self, columns: Array) -> Array:
        """One cell of each row, as an object; None where its column is -1."""
        cells = np.full(len(self), None)
        for column, rows in rows_by_column(columns):
            whole = self.column(column)
            if isinstance(whole, np.ndarray):
                cells[rows] = whole[rows]
            else:
                cells[rows] = as_arrow(whole).take(rows).to_pylist()
        return cells

    def numbers(self) -> Array | None:
        """All the cells, if their type is numeric."""
        if is_frame(self._cells) and not has_numeric_dtypes(self._cells):
            return None
        cells = self._cells.to_numpy() if is_frame(self._cells) else self._cells
        if cells.dtype == object and {*map(type, cells.flat)} <= {float, int}:
            with suppress(OverflowError):
                cells = cells.astype(np.float64)
        if cells.dtype.kind not in "biuf":
            return None
        return cells if cells.dtype == np.float32 else cells.astype(np.float64, copy=False)

    def _places(self, count: int, subject: str) -> list[int]:
        places = input_places(self._inputs, self._ignored, self._appended)
        if count == self._inputs + len(self._ignored):
            return places
        if 0 < count == self._inputs - len(self._appended):
            return [*range(count), *[ABSENT] * len(self._appended)]
        require_inputs(count, subject, self._inputs, self._names)
        return np.argsort(np.argsort(places)).tolist()

    def _noted(self, places: list[int]) -> list[int]:
        self.absent.update(column for column, place in enumerate(places) if place == ABSENT)
        return places

    def _objects(self, rows: Sequence[Any]) -> Array:
        cells = np.empty((len(rows), self._inputs), dtype=object)
        for number, row in enumerate(rows):
            if isinstance(row, Mapping):
                row = [row.get(key) for key in self._keys_of(row, number)]
            elif not isinstance(row, list | tuple | np.ndarray):
                message = f"Row {number + 1} is not a list of cells, or an object of named cells."
                raise InputError(message, field="rows")
            elif len(row) != self._inputs or self._appended:
                places = self._noted(self._places(len(row), f"Row {number + 1} has"))
                row = [None if place == ABSENT else row[place] for place in places]
            cells[number] = np.fromiter(row, dtype=object, count=self._inputs)
        return cells

    def _keys_of(self, row: Mapping[Any, Any], number: int) -> list[Any]:
        """Each input's key in the row. Inputs that had no names are x0, x1 and so on."""
        if (titles := tuple(row)) not in self._keys:
            keys: list[Any] = self._names or [f"x{column}" for column in range(self._inputs)]
            if absent := [key for key in keys if key not in row]:
                try:
                    if self._names:
                        places = self._noted(self._find_inputs([*map(str, titles)]))
                        keys = [None if place == ABSENT else titles[place] for place in places]
                    elif {*absent} <= {*keys[max(self._inputs - len(self._appended), 1) :]}:
                        self.absent.update(map(keys.index, absent))
                    else:
                        raise InputError(f"Missing columns: {listed(absent)}. {_UNNAMED}")
                except InputError as error:
                    advice = " Give null for a cell with no value." if len(row) < len(keys) else ""
                    message = f"Row {number + 1}: {error.message}{advice}"
                    raise InputError(message, field="rows") from None
            self._keys[titles] = keys
        return self._keys[titles]
