"""A data frame as an import would store it: a schema, and rows of codes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from promise.columns.cells import CellError, shown
from promise.columns.coding import as_arrow
from promise.columns.kinds import kind_of, why_no_category
from promise.columns.levels import Vocabulary
from promise.columns.numbers import NumberStyle
from promise.columns.raw_rows import frame_column, is_frame
from promise.columns.times import TimeStyle
from promise.columns.usable import first_unusable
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
    titles = list(frame.columns)
    named = all(isinstance(title, str) for title in titles)
    columns: list[Array] = []
    categories: dict[int, list[str]] = {}
    times, ignored, style = [], [], TimeStyle()
    doubts: list[InputError] = []
    for place, title in enumerate(titles):
        series = frame_column(frame, place)
        cells = as_arrow(series)
        if pa.types.is_duration(cells.type):
            raise _error(CellError(0, "it holds durations. Convert them to seconds."), title)
        is_marked = str(series.dtype).lower().startswith(("categor", "enum", "dictionary"))
        kind = "category" if is_marked else "number" if _is_numeric(cells) else kind_of(cells)
        try:
            if kind == "category":
                vocabulary = Vocabulary()
                codes = vocabulary.encode(cells)
                if not is_marked and (useless := why_no_category(vocabulary)):
                    advice = "To use it anyway, make its dtype category."
                    warn(f"Left out: column {shown(title)} holds {useless.description}. {advice}")
                    ignored.append(place)
                    continue
                categories[len(columns)], order = vocabulary.sorted()
                columns.append(order[codes.astype(np.intp)])
            elif kind == "time":
                times.append(len(columns))
                columns.append(style.parse(cells))
                doubts += [_error(style.doubt, title)] if style.doubt else []
            else:
                numbers = cells.cast(pa.float64(), safe=False) if _is_numeric(cells) else cells
                columns.append(NumberStyle().parse(numbers))
        except CellError as error:
            raise _error(error, title) from None
    if doubts and style.day_first is not False:
        raise doubts[0]
    if not columns:
        raise InputError("X has no columns to learn from.", field="X")
    kept = [title for place, title in enumerate(titles) if place not in ignored]
    x = np.column_stack(columns)
    if found := first_unusable(x):
        raise _error(CellError(found[0], found[2]), kept[found[1]])
    schema = Schema(
        len(kept),
        kept if named else None,
        categories,
        times=tuple(times),
        coded=True,
        ignored=tuple(ignored),
        day_first=style.day_first,
    )
    return schema, x


def _is_numeric(cells: pa.Array) -> bool:
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    return any(is_kind(cells.type) for is_kind in kinds)


def _error(error: CellError, title: object) -> InputError:
    advice = " Here, convert the column to datetimes." if error.field == "day_first" else ""
    place = f"Row {error.row + 1}, column {shown(title)}"
    return InputError(f"{place}: {error.cause}{advice}", field="X")
