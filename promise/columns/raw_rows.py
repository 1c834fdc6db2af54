"""Lists of cells, arrays and data frames, seen as a model's input columns."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from promise.columns.cells import listed
from promise.contract.errors import InputError
from promise.rows.blocks import Array


def is_frame(rows: Any) -> bool:
    return hasattr(rows, "columns") and hasattr(rows, "to_numpy")


def frame_column(frame: Any, place: int) -> Any:
    """For pandas, whose names may repeat, and for polars."""
    return getattr(frame, "iloc", frame)[:, place]


def require_inputs(count: int, subject: str, inputs: int, names: list[str] | None) -> None:
    if count != inputs:
        which = f": {listed(names)}" if names else ""
        message = f"{subject} {count} columns, but the model takes {inputs}{which}."
        raise InputError(message, field="rows")


class RawRows:
    """A frame's columns are matched by name. Other rows may hold the `ignored` columns or not."""

    def __init__(
        self,
        rows: Any,
        inputs: int,
        names: list[str] | None,
        ignored: Sequence[int],
        find_inputs: Callable[[Sequence[str]], list[int]],
    ):
        self._inputs, self._names, self._ignored = inputs, names, ignored
        if is_frame(rows):
            titles = list(rows.columns)
            by_name = names and all(isinstance(title, str) for title in titles)
            places = find_inputs(titles) if by_name else self._places(len(titles), "The rows have")
            self._cells = getattr(rows, "iloc", rows)[:, places]
        elif isinstance(rows, list | tuple):
            self._cells = self._objects(rows)
        else:
            cells = np.asarray(rows)
            if cells.ndim != 2:
                message = f"Give a table of rows, not an array of shape {cells.shape}."
                raise InputError(message, field="rows")
            fits = cells.shape[1] == inputs
            self._cells = cells if fits else cells[:, self._places(cells.shape[1], "The rows have")]

    def __len__(self) -> int:
        return len(self._cells)

    def column(self, column: int) -> Any:
        return frame_column(self._cells, column)

    def numbers(self) -> Array | None:
        """All the cells, if their type is numeric."""
        cells = self._cells.to_numpy() if is_frame(self._cells) else self._cells
        if cells.dtype.kind not in "biuf":
            return None
        return cells if cells.dtype == np.float32 else cells.astype(np.float64, copy=False)

    def _places(self, count: int, subject: str) -> list[int]:
        if self._ignored and count == self._inputs + len(self._ignored):
            return [place for place in range(count) if place not in self._ignored]
        require_inputs(count, subject, self._inputs, self._names)
        return list(range(count))

    def _objects(self, rows: Sequence[Any]) -> Array:
        cells = np.empty((len(rows), self._inputs), dtype=object)
        for number, row in enumerate(rows):
            if not isinstance(row, list | tuple | np.ndarray):
                raise InputError(f"Row {number + 1} is not a list of cells.", field="rows")
            if len(row) != self._inputs:
                row = [row[place] for place in self._places(len(row), f"Row {number + 1} has")]
            cells[number] = np.fromiter(row, dtype=object, count=self._inputs)
        return cells
