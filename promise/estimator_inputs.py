"""The arguments of an estimator's methods, checked and without their rows of weight 0."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse
from sklearn.utils import _safe_indexing, check_array, indexable

from promise.columns.cells import CellError, distinct_names, listed, shown
from promise.columns.coding import as_arrow
from promise.columns.kinds import kind_of
from promise.columns.numbers import NumberStyle
from promise.columns.raw_rows import as_frame, frame_column, frame_titles, is_frame
from promise.columns.times import TimeStyle, is_temporal
from promise.contract.errors import InputError
from promise.encoding.schema import Schema
from promise.rows.blocks import Array, Matrix, Rows
from promise.rows.hashing import group_keys


class Given(NamedTuple):
    """`rows` are the places of the rows that remain, if any were left out."""

    X: Any
    y: Any
    weight: Array | None = None
    offset: Array | None = None
    rows: Array | None = None

    @classmethod
    def of(cls, X: Any, y: Any, weight: Any, offset: Any = None) -> "Given":
        X = as_table(X)
        if y is None or (weight is None and offset is None):
            return cls(X, y)
        X, y = indexable(X, y)
        count = len(y) if hasattr(y, "__len__") and not sparse.issparse(y) else np.shape(y)[0]
        weight = check_weights(weight, count)
        if weight is None or weight.all():
            return cls(X, y, weight, per_row(offset, count, "offset"))
        rows = np.flatnonzero(weight)
        offset = per_row(offset, count, "offset", rows)
        return cls(_safe_indexing(X, rows), _safe_indexing(y, rows), weight[rows], offset, rows)


class SplitColumns(NamedTuple):
    """`X` without the column of groups, and each row's group key and time.

    `group_name` and `time_name` are those of X's columns, where they were given by name.
    """

    X: Any
    group: Array | None
    time: Array | None
    group_name: str | None
    time_name: str | None

    @classmethod
    def of(cls, X: Any, groups: Any, time: Any) -> "SplitColumns":
        X = as_table(X)
        group_name, time_name = (v if isinstance(v, str) else None for v in (groups, time))
        if group_name is not None and group_name == time_name:
            raise InputError("groups and time name the same column.", field="time")
        keys, times = _read(X, groups, "groups", group_keys), _read(X, time, "time", _seconds)
        return cls(without_column(X, group_name), keys, times, group_name, time_name)

    def added_to(self, rows: Rows, given: Given) -> Rows:
        kept = slice(None) if given.rows is None else given.rows
        group, time = (None if v is None else v[kept] for v in (self.group, self.time))
        return replace(rows, group=group, time=time)


def segment_cells(X: Any, by: Any, given: Given) -> dict[str, pa.Array]:
    """`by` is a column's name, a list of names, or a dict from a name to cells."""
    names = [by] if isinstance(by, str) else [] if by is None else by
    if not isinstance(by, Mapping) and not (
        isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    ):
        raise InputError(
            "by takes names of X's columns, or a dict from a name to cells.", field="by"
        )
    named = by if isinstance(by, Mapping) else {name: name for name in names}
    cells = {str(name): _cells(as_table(X), column, "by") for name, column in named.items()}
    return {name: c if given.rows is None else c.take(given.rows) for name, c in cells.items()}


def _read(X: Any, cells: Any, name: str, parse: Callable[[pa.Array], Array]) -> Array | None:
    try:
        return None if cells is None else parse(_cells(X, cells, name))
    except CellError as error:
        raise InputError(f"{name}, row {error.row + 1}: {error.cause}", field=name) from None


def _cells(X: Any, cells: Any, name: str) -> pa.Array:
    if isinstance(cells, str):
        titles = frame_titles(X) if is_frame(X) else []
        if cells not in titles:
            have = f"It has: {listed(titles)}." if titles else "It is no data frame."
            raise InputError(f"{name}: X has no column {shown(cells)}. {have}", field=name)
        cells = frame_column(X, titles.index(cells))
    shape, count = np.shape(cells), np.shape(X)[0]
    if shape != (count,):
        raise InputError(f"{name} has shape {shape}, but there are {count} rows.", field=name)
    return as_arrow(cells)


def _seconds(cells: pa.Array) -> Array:
    is_text = cells.type == pa.string()
    if is_temporal(cells) or (is_text and kind_of(cells) == "time"):
        values = (style := TimeStyle()).parse(cells)
        if style.doubt and style.day_first is None:
            raise CellError(style.doubt.row, f"{style.doubt.cause} Here, give datetimes.")
    else:
        values = NumberStyle().parse(cells if is_text else cells.cast(pa.float64(), safe=False))
    if np.isinf(values).any():
        raise CellError(int(np.isinf(values).argmax()), "a time cannot be infinite.")
    return values


def text_columns(X: Any, text: Any) -> list[int]:
    """The places of the columns that `text` names or numbers."""
    titles, places = frame_titles(X) if is_frame(X) else [], []
    for column in [] if text is None else [text] if isinstance(text, str | int) else text:
        if column not in titles and column not in range(len(titles)):
            have = f"It has: {listed(titles)}." if titles else "It is no data frame."
            raise InputError(f"text: X has no column {shown(column)}. {have}", field="text")
        places.append(titles.index(column) if column in titles else int(column))
    return places


def by_input_name(
    values: Mapping[str, int], names: Sequence[str], schema: Schema
) -> dict[str, int]:
    """From the names or positions of X's columns. The inputs have these `names`, if any."""
    places = [p for p in range(schema.inputs + len(schema.ignored)) if p not in schema.ignored]
    inputs = {str(place): schema.name(column) for column, place in enumerate(places)}
    inputs |= {name: schema.name(column) for column, name in enumerate(names)}
    if absent := [key for key in values if key not in inputs]:
        have = f"They are {listed(names)}" if names else f"There are {schema.inputs}, from 0"
        raise InputError(f"monotone: no input is {shown(absent[0])}. {have}.", field="monotone")
    return {inputs[key]: value for key, value in values.items()}


def without_column(X: Any, name: str | None) -> Any:
    if name is None or not is_frame(X) or name not in (titles := frame_titles(X)):
        return X
    others = [place for place, title in enumerate(titles) if title != name]
    return X.select(others) if isinstance(X, pa.Table) else getattr(X, "iloc", X)[:, others]


def as_table(X: Any) -> Any:
    """A frame with repeated names, which scikit-learn refuses, is renamed as an import would."""
    if not is_frame(X := as_frame(X)):
        return X
    titles = frame_titles(X)
    if len(set(titles)) == len(titles) or not all(isinstance(title, str) for title in titles):
        return X
    names = distinct_names(titles)
    return X.rename_columns(names) if isinstance(X, pa.Table) else X.set_axis(names, axis=1)


def as_matrix(x: Any) -> Matrix:
    if not sparse.issparse(x):
        return x
    # The column statistics count each stored entry once, so repeated ones must be merged.
    matrix = sparse.csr_array(x, copy=not x.has_canonical_format)
    matrix.sum_duplicates()
    return matrix


def per_row(given: Any, count: int, name: str, rows: Array | None = None) -> Array | None:
    if given is None:
        return None
    given = np.full(count, given) if isinstance(given, Real) else given
    checks: dict[str, Any] = {"ensure_2d": False, "dtype": np.float64, "input_name": name}
    values = check_array(given, ensure_all_finite=rows is None, **checks)
    if values.shape != (count,):
        raise InputError(
            f"{name} has shape {values.shape}, but there are {count} rows.", field=name
        )
    # The log of an exposure of 0 does no harm in a row that is left out.
    return values if rows is None else check_array(values[rows], **checks)


def check_weights(given: Any, count: int) -> Array | None:
    weight = per_row(given, count, "sample_weight")
    if weight is None or (weight.min() >= 0 and weight.any()):
        return weight
    problem = "must not be negative" if weight.min() < 0 else "is zero for every row"
    raise InputError(f"sample_weight {problem}.", field="sample_weight")
