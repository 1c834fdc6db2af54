"""A data frame as an import would store it: a schema, and rows of codes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from promise.columns.cells import CellError, shown
from promise.columns.coding import as_arrow
from promise.columns.kinds import Kind
from promise.columns.numbers import NumberStyle
from promise.columns.problems import Problems
from promise.columns.raw_rows import frame_column, is_frame
from promise.columns.times import TimeStyle
from promise.columns.typed import Cells, TypedColumns
from promise.contract.errors import InputError
from promise.encoding.schema import Schema
from promise.rows.blocks import Array


def needs_coding(rows: Any) -> bool:
    """Whether these are a frame with more than plain numbers in it."""
    if not is_frame(rows):
        return False
    plain = all(getattr(dtype, "kind", "O") in "biuf" for dtype in getattr(rows, "dtypes", [None]))
    return not plain or bool(rows.isna().to_numpy().any())


def coded_frame(frame: Any, warn: Callable[[str], None]) -> tuple[Schema, Array]:
    """Numbers and booleans are numbers, as scikit-learn has them. Text is told by its cells."""
    titles, problems, known = list(frame.columns), Problems(), dict[int, Kind]()

    def error(key: int, error: CellError) -> InputError:
        advice = " Here, convert the column to datetimes." if error.field == "day_first" else ""
        place = f"Row {error.row + 1}, column {shown(titles[key])}"
        return InputError(f"{place}: {error.cause}{advice}", field="X")

    def read(key: int) -> pa.Array:
        cells = as_arrow(series := frame_column(frame, key))
        if pa.types.is_duration(cells.type):
            raise error(key, CellError(0, "it holds durations. Convert them to seconds."))
        if str(series.dtype).lower().startswith(("categor", "enum", "dictionary")):
            known[key] = "category"
        elif _is_numeric(cells):
            known[key], cells = "number", cells.cast(pa.float64(), safe=False)
        return cells

    columns, x = {key: read(key) for key in range(len(titles))}, np.full(frame.shape, np.nan)
    typed = TypedColumns(len(titles), known, TimeStyle(), problems, inputs=True, wanted=[*known])
    typed.read(Cells(x, columns, columns.__getitem__, error, NumberStyle()))
    problems.raise_any()
    fields = typed.finish()
    for key, useless in sorted(typed.left_out.items()):
        advice = "To use it anyway, make its dtype category."
        warn(f"Left out: column {shown(titles[key])} holds {useless.description}. {advice}")
    if typed.doubts and fields["day_first"] is not False:
        raise typed.doubts[min(typed.doubts)]
    if not typed.kept:
        raise InputError("X has no columns to learn from.", field="X")
    names = [titles[key] for key in typed.kept] if all(isinstance(t, str) for t in titles) else None
    return Schema(len(typed.kept), names, coded=True, **fields), typed.settle(x)


def _is_numeric(cells: pa.Array) -> bool:
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    return any(is_kind(cells.type) for is_kind in kinds)
