"""A data frame as an import would store it: a schema, and rows of codes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from promise.columns.cells import LARGEST_EXACT, CellError, shown
from promise.columns.coding import as_arrow
from promise.columns.kinds import Kind
from promise.columns.numbers import NumberStyle
from promise.columns.problems import Problems
from promise.columns.raw_rows import frame_column, frame_titles, has_numeric_dtypes, is_frame
from promise.columns.times import TimeStyle
from promise.columns.typed import Cells, TypedColumns
from promise.contract.errors import InputError
from promise.encoding.schema import Schema
from promise.rows.blocks import Array


def needs_coding(rows: Any) -> bool:
    """Whether these are a frame with more than plain numbers in it."""
    if not is_frame(rows):
        return False
    if not has_numeric_dtypes(rows) or rows.isna().to_numpy().any():
        return True
    return not (np.abs(rows.to_numpy(np.float64)) < LARGEST_EXACT).all()


def coded_frame(
    frame: Any,
    warn: Callable[[str], None],
    row_numbers: Sequence[int] | Array | None = None,
    text_columns: Sequence[int] = (),
) -> tuple[Schema, Array, pa.Table | None]:
    """Numbers and booleans are numbers, as scikit-learn has them. Text is told by its cells.

    `row_numbers` are the rows' places in the user's frame, if this is a part of it.
    """
    titles, marked, columns, strings = frame_titles(frame), [], [], []

    def describe(key: int) -> str:
        return f"column {shown(titles[key])}"

    def error(key: int, error: CellError) -> InputError:
        advice = " Here, convert the column to datetimes." if error.field == "day_first" else ""
        row = error.row if row_numbers is None else row_numbers[error.row]
        return InputError(f"Row {row + 1}, {describe(key)}: {error.cause}{advice}", field="X")

    for key in range(len(titles)):
        columns.append(as_arrow(series := frame_column(frame, key)))
        dtype = str(series.type if isinstance(series, pa.ChunkedArray) else series.dtype)
        if dtype.lower().startswith(("categor", "enum", "dictionary", "interval")):
            marked.append(key)
        elif columns[key].type == pa.string():
            strings.append(key)

    known: dict[int, Kind] = dict.fromkeys(marked, "category")
    known |= dict.fromkeys(text_columns, "text")
    while True:
        problems, x = Problems(), np.full(frame.shape, np.nan)
        typed = TypedColumns(
            len(titles), known, TimeStyle(), problems, True, [*marked, *text_columns]
        )
        text = {
            k for k, c in enumerate(columns) if typed.kinds[k] == "category" or not _is_numeric(c)
        }
        for key in set(range(len(titles))) - text:
            x[:, key] = NumberStyle().parse(columns[key].cast(pa.float64(), safe=False))
        typed.read(Cells(x, text, columns.__getitem__, error, NumberStyle(), strings))
        if known == (known := known | typed.corrections()):
            break
    problems.raise_any()
    fields = typed.finish(lambda key: _finite_range(x[:, key]))
    for key, useless in sorted(typed.left_out.items()):
        advice = "To use it anyway, make its dtype category."
        warn(f"Left out: {describe(key)} holds {useless.description}. {advice}")
    for remark in typed.remarks(describe):
        warn(remark)
    if typed.doubts and fields["day_first"] is not False:
        raise typed.doubts[min(typed.doubts)]
    if not typed.kept:
        raise InputError("X has no columns to learn from.", field="X")
    named = all(isinstance(title, str) for title in titles)
    names = [titles[key] for key in typed.kept] if named else None
    schema = Schema(len(typed.kept), names, coded=True, **fields)
    return schema, schema.finite(typed.settle(x)), typed.text


def _finite_range(values: Array) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return finite.min(initial=np.inf), finite.max(initial=-np.inf)


def _is_numeric(cells: pa.Array) -> bool:
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    return any(is_kind(cells.type) for is_kind in kinds)
