"""The arguments of an estimator's methods, checked and without their rows of weight 0."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse
from sklearn.utils import _safe_indexing, check_array, indexable

from promise.columns.cells import distinct_names
from promise.columns.raw_rows import as_frame, frame_titles, is_frame
from promise.contract.errors import InputError
from promise.rows.blocks import Array, Matrix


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
