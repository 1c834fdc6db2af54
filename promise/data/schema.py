"""How a user's columns become the numeric matrix. Stores and model files both carry it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from promise.contract.errors import InputError
from promise.data.cells import (
    LARGEST_VALUE,
    MISSING_NUMBERS,
    MISSING_WORDS,
    listed,
    shown,
    word_key,
)
from promise.data.labels import Label
from promise.data.rows import Array, Inputs, Matrix

Locate: TypeAlias = Callable[[int], str]


@dataclass(frozen=True)
class Schema:
    """Of the `inputs` columns, numbers stay one matrix column and words become one a category.

    `categories` is keyed by input. `means` has one entry a matrix column and fills missing
    cells. `classes` are the user's labels in the order of their `y`, so the negative one first.
    The inputs at `exposure` and `offset` go into a row's offset and not into the matrix.
    The rest describes the training file, so that files like it can be read for prediction:
    `skipped` are its columns that are not inputs, among them the one at `label_position`.
    """

    inputs: int
    input_names: list[str] | None = None
    categories: dict[int, list[str]] = field(default_factory=dict)
    means: list[float] | None = None
    classes: list[Label] | None = None
    skipped: list[int] = field(default_factory=list)
    label_position: int | None = None
    index_base: int | None = None
    decimal: str | None = None
    encoding: str | None = None
    exposure: int | None = None
    offset: int | None = None
    lowest_label_at: str | None = None
    label_name: str | None = None
    weight_name: str | None = None
    blank: int = 0

    @classmethod
    def plain(cls, width: int, classes: Sequence[Label] | None = None) -> "Schema":
        """Unnamed numeric columns with no missing cells."""
        return cls(width, classes=None if classes is None else list(classes))

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Schema":
        categories = {int(column): words for column, words in saved["categories"].items()}
        return cls(**{**saved, "categories": categories})

    def to_json(self) -> dict[str, Any]:
        saved = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        saved["categories"] = {str(column): words for column, words in self.categories.items()}
        return saved

    @property
    def width(self) -> int:
        levels = sum(len(words) - 1 for words in self.categories.values())
        return self.inputs + levels - len(self.offset_inputs)

    @property
    def has_exposure(self) -> bool:
        return self.exposure is not None

    @property
    def offset_inputs(self) -> list[int]:
        return [column for column in (self.exposure, self.offset) if column is not None]

    @property
    def names(self) -> list[str]:
        """One name a matrix column, such as `age` and `colour=red`."""
        names = []
        for column in sorted(set(range(self.inputs)) - set(self.offset_inputs)):
            name = self.input_names[column] if self.input_names else f"x{column}"
            words = self.categories.get(column)
            names += [name] if words is None else [f"{name}={word}" for word in words]
        return names

    def describe(self, column: int) -> str:
        return f"column {shown(self.input_names[column]) if self.input_names else column}"

    def find_inputs(self, names: Sequence[str]) -> list[int]:
        """Where each input is among the named columns of another table."""
        keys = [word_key(name) for name in names]
        exact, loose = _positions(names), _positions(keys)
        found, absent = [], []
        for name in self.input_names or ():
            matches = exact.get(name) or loose.get(word_key(name), [])
            if len(matches) > 1:
                raise InputError(f"More than one column is called {shown(name)}. Rename one.")
            found += matches
            absent += [] if matches else [name]
        if absent:
            raise InputError(f"Missing columns: {listed(absent)}. Found: {listed(names)}.")
        return found

    def encode(self, rows: Any) -> Matrix:
        """The matrix for lists of raw cells, an array, a sparse matrix or a data frame."""
        return self.inputs_of(rows).x

    def inputs_of(self, rows: Any) -> Inputs:
        if sparse.issparse(rows):
            return Inputs(self._encode_sparse(rows))
        cells = self._cells(rows)
        if cells.dtype.kind in "biuf" and not self.categories:
            codes = cells if cells.dtype == np.float32 else cells.astype(np.float64, copy=False)
        else:
            codes = np.empty(cells.shape)
            for column in range(self.inputs):
                codes[:, column] = self._codes(cells[:, column], column)
        self._refuse_unusable(codes)
        if self.exposure is not None and len(bad := np.flatnonzero(codes[:, self.exposure] <= 0)):
            place = f"Row {bad[0] + 1}, {self.describe(self.exposure)}"
            raise InputError(f"{place}: the exposure must be above 0.", field="rows")
        return Inputs(self.fill(self.expand(codes)), self.offsets(codes))

    def offsets(self, codes: Matrix) -> Array | None:
        """log(exposure) + offset, to which a missing cell adds nothing."""
        if not self.offset_inputs:
            return None
        total = np.zeros(codes.shape[0])
        if self.exposure is not None:
            total += np.nan_to_num(np.log(codes[:, self.exposure], dtype=np.float64))
        if self.offset is not None:
            total += np.nan_to_num(codes[:, self.offset])
        return total

    def code(self, column: int, word: str) -> float:
        """A word's place among its column's categories, or NaN if it marks a missing cell."""
        key = word_key(word)
        if key in MISSING_WORDS:
            return np.nan
        if key not in self._places[column]:
            raise InputError(
                f"{shown(word)} was not in the training data, "
                f"which has {listed(self.categories[column], 10)}."
            )
        return self._places[column][key]

    def expand(self, codes: Matrix) -> Matrix:
        """One-hot encode the columns that hold places among categories. NaN stays NaN."""
        if not self.categories and not self.offset_inputs:
            return codes
        parts, start = [], 0
        none: dict[int, list[str]] = {column: [] for column in self.offset_inputs}
        for column, words in sorted((self.categories | none).items()):
            places = codes[:, column, None]
            one_hot = np.where(np.isnan(places), np.nan, places == np.arange(len(words)))
            parts += [codes[:, start:column], one_hot]
            start = column + 1
        return np.hstack([*parts, codes[:, start:]])

    def fill(self, x: Matrix) -> Matrix:
        """`x` with the training means in place of NaN; `x` itself is left as it was."""
        gaps = np.isnan(x if isinstance(x, np.ndarray) else x.data)
        if not gaps.any():
            return x
        if isinstance(x, np.ndarray):
            return np.where(gaps, self._means, x)
        filled = np.where(gaps, self._means[x.indices], x.data)
        return sparse.csr_array((filled, x.indices, x.indptr), shape=x.shape)

    @cached_property
    def _means(self) -> Array:
        if self.means is None:
            raise InputError("A value is missing, and this model has no training means to fill it.")
        return np.array(self.means)

    @cached_property
    def _places(self) -> dict[int, dict[str, int]]:
        return {
            column: {word_key(word): place for place, word in enumerate(words)}
            for column, words in self.categories.items()
        }

    def _cells(self, rows: Any) -> Array:
        if hasattr(rows, "columns") and hasattr(rows, "to_numpy"):
            names = list(rows.columns)
            if self.input_names and all(isinstance(name, str) for name in names):
                rows = rows[[names[place] for place in self.find_inputs(names)]]
            rows = rows.to_numpy()
        if isinstance(rows, list | tuple):
            for number, row in enumerate(rows, 1):
                if not isinstance(row, list | tuple | np.ndarray):
                    raise InputError(f"Row {number} is not a list of cells.", field="rows")
                self._require_inputs(len(row), f"Row {number} has")
            cells = np.empty((len(rows), self.inputs), dtype=object)
            for number, row in enumerate(rows):
                cells[number] = np.fromiter(row, dtype=object, count=self.inputs)
            return cells
        cells = np.asarray(rows)
        if cells.ndim != 2:
            raise InputError(
                f"Give a table of rows, not an array of shape {cells.shape}.", field="rows"
            )
        self._require_inputs(cells.shape[1], "The rows have")
        return cells

    def _require_inputs(self, count: int, subject: str) -> None:
        if count != self.inputs:
            names = f": {listed(self.input_names)}" if self.input_names else ""
            raise InputError(
                f"{subject} {count} columns, but the model takes {self.inputs}{names}.",
                field="rows",
            )

    def _codes(self, cells: Array, column: int) -> Array:
        words = column in self.categories
        if not words and set(map(type, cells)) <= {float, np.float64, np.float32}:
            return cells.astype(np.float64)
        codes = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                codes[row] = self.code(column, _as_word(cell)) if words else _as_number(cell)
            except InputError as error:
                place = f"Row {row + 1}, {self.describe(column)}"
                raise InputError(f"{place}: {error.message}", field="rows") from None
        return codes

    def _encode_sparse(self, rows: Any) -> Matrix:
        if self.categories or self.offset_inputs or rows.ndim != 2:
            raise InputError("This model needs a dense table of rows.", field="rows")
        x = sparse.csr_array(rows, dtype=np.float32 if rows.dtype == np.float32 else np.float64)
        # A LIBSVM file is only as wide as the largest index it happens to use.
        if (
            self.index_base is not None and x.shape[1] != self.inputs
        ) or not x.has_canonical_format:
            x = x.copy()
            x.sum_duplicates()
            if self.index_base is not None:
                x.resize((x.shape[0], self.inputs))
        self._require_inputs(x.shape[1], "The rows have")
        self._refuse_unusable(x)
        return self.fill(x)

    def _refuse_unusable(self, x: Matrix) -> None:
        if found := first_unusable(x, allow_missing=self.means is not None):
            row, column, cause = found
            raise InputError(f"Row {row + 1}, {self.describe(column)}: {cause}", field="rows")


def first_unusable(x: Matrix, *, allow_missing: bool = True) -> tuple[int, int, str] | None:
    """The row and column of the first value that cannot be computed with, and why."""
    values = x if isinstance(x, np.ndarray) else x.data
    limit = np.float64(LARGEST_VALUE)
    if not values.size or -limit <= values.min() <= values.max() <= limit:
        return None
    bad = np.abs(values) > limit
    if not allow_missing:
        bad |= np.isnan(values)
    if not bad.any():
        return None
    first = int(bad.argmax())
    if isinstance(x, np.ndarray):
        row, column = divmod(first, x.shape[1])
    else:
        row, column = int(np.searchsorted(x.indptr, first, "right")) - 1, int(x.indices[first])
    value = values.flat[first]
    if np.isnan(value):
        return row, column, "the value is missing (NaN), and there is no training mean to fill it."
    if np.isinf(value):
        return row, column, f"the value is infinite ({value}). Use a finite number."
    return row, column, f"{value:g} is beyond the limit of {LARGEST_VALUE:g}. Rescale the column."


def _positions(names: Sequence[str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        positions.setdefault(name, []).append(position)
    return positions


def _as_word(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def _as_number(cell: Any) -> float:
    try:
        # float() would read "1_000" and drop an imaginary part.
        if not isinstance(cell, complex) and not (isinstance(cell, str) and "_" in cell):
            return float(cell)
    except OverflowError:
        return np.inf
    except (TypeError, ValueError):
        if word_key(str(cell)) in MISSING_NUMBERS:
            return np.nan
    raise InputError(f"{shown(cell)} is not a number.")
