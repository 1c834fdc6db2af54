"""How a user's columns become the numeric matrix. Stores and model files both carry it."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from promise.columns.cells import CellError, listed, shown
from promise.columns.coding import Coder, as_arrow
from promise.columns.levels import Levels
from promise.columns.names import find_names
from promise.columns.numbers import NumberStyle
from promise.columns.raw_rows import RawRows, require_inputs
from promise.columns.remarks import Watch
from promise.columns.text import lengths, text_cells, text_table
from promise.columns.usable import first_unusable
from promise.contract.errors import InputError
from promise.encoding.assembly import Assembly
from promise.encoding.crosses import Cross, CrossColumns
from promise.encoding.packing import held_words, pack_words, unpack_words
from promise.encoding.recipes import Number, OneHot, Recipe, recipe_from_json, recipe_to_json
from promise.encoding.text import Text
from promise.rows.blocks import Array, Inputs, Matrix, fill_gaps, with_cells
from promise.rows.labels import Label


@dataclass(frozen=True)
class Schema:
    """Cells become codes, one for each of the `inputs`, and `recipes` make the matrix of those.

    `categories`, `times`, `recipes`, `exposure` and `offset` go by input. An input with no recipe
    is a number, whose gaps take its entry in `means`. A `coded` schema is that of a store which
    holds codes, and has no recipes until a job fits them. A schema of format 1 is neither coded
    nor has recipes: each word is a matrix column, and `means` has an entry for each of those.

    The columns of the `crosses` follow those of all the recipes.

    `infinities` are the numbers that stand for -inf and inf in the inputs that had either, and
    the `empty` inputs had no value in any training row. The codes of `local_times` are seconds
    since 1970 by each cell's own clock, and those of other times are in UTC.

    The code of one of the `texts` is its length, unless a store has it among the `categories` too,
    and it gets `text_width` matrix columns. The last inputs are the `appended` texts, which a job
    or a row may do without: each is its place in a whole row of inputs, and in the training file.

    `classes` are the user's labels in the order of their `y`, so the negative one first. With
    `positive`, `y` is 1 for that label and 0 for others. `padded_labels` are numbers such as 001.

    The rest describes the training file, so that files like it can be read for prediction.
    `skipped` are its columns that are not inputs, among them the one at `label_position`.
    `ignored` are the places, in a row of inputs, of the ids and any text that were left out.
    `time` is the input, and `group_name` the column, that the rows were split by.
    """

    inputs: int
    input_names: list[str] | None = None
    categories: Mapping[int, Sequence[str]] = field(default_factory=dict)
    means: list[float] | None = None
    classes: list[Label] | None = None
    skipped: list[int] = field(default_factory=list)
    label_position: int | None = None
    index_base: int | None = None
    decimal: str | None = None
    encoding: str | None = None
    times: tuple[int, ...] = ()
    exposure: int | None = None
    offset: int | None = None
    coded: bool = False
    recipes: dict[int, Recipe] | None = None
    sparse_matrix: bool = False
    positive: Label | None = None
    padded_labels: bool = False
    lowest_label_at: str | None = None
    label_name: str | None = None
    weight_name: str | None = None
    ignored: tuple[int, ...] = ()
    blank: int = 0
    day_first: bool | None = None
    time: int | None = None
    group_name: str | None = None
    infinities: dict[int, tuple[float, float]] = field(default_factory=dict)
    empty: tuple[int, ...] = ()
    local_times: tuple[int, ...] = ()
    crosses: tuple[Cross, ...] = ()
    texts: tuple[int, ...] = ()
    appended: tuple[tuple[int, int], ...] = ()
    text_width: int = 1
    # By input, 1 or -1 where the model may only rise or fall with it.
    monotone: dict[int, int] = field(default_factory=dict)

    @classmethod
    def plain(cls, width: int, classes: Sequence[Label] | None = None) -> "Schema":
        """Unnamed numeric columns with no missing cells."""
        return cls(width, classes=None if classes is None else list(classes))

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Schema":
        values = {name: value for name, value in saved.items() if not name.startswith("_")}
        values["categories"] = {
            int(c): held_words(unpack_words(w)) for c, w in saved["categories"].items()
        }
        values |= {name: tuple(saved.get(name, ())) for name in ("times", "ignored", "empty")}
        values["local_times"] = tuple(saved.get("local_times", ()))
        values["texts"] = tuple(saved.get("texts", ()))
        values["appended"] = tuple(map(tuple, saved.get("appended", ())))
        values["monotone"] = {int(c): sign for c, sign in saved.get("monotone", {}).items()}
        values["infinities"] = {int(c): tuple(v) for c, v in saved.get("infinities", {}).items()}
        if (recipes := saved.get("recipes")) is not None:
            values["recipes"] = {int(c): recipe_from_json(r) for c, r in recipes.items()}
        values["crosses"] = tuple(map(Cross.from_json, saved.get("crosses", ())))
        return cls(**values)

    def to_json(self) -> dict[str, Any]:
        saved = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        saved["categories"] = {str(c): pack_words(words) for c, words in self.categories.items()}
        saved["infinities"] = {str(c): pair for c, pair in self.infinities.items()}
        if self.recipes is not None:
            saved["recipes"] = {str(c): recipe_to_json(r) for c, r in self.recipes.items()}
        saved["crosses"] = [cross.to_json() for cross in self.crosses]
        return saved

    def __getstate__(self) -> dict[str, Any]:
        return replace(self, crosses=()).to_json() | {"_crosses": self.crosses}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(self.from_json(state)), crosses=state.get("_crosses", ()))

    @property
    def width(self) -> int:
        return int(self.assembly.starts[-1]) + self.crossed.width if self._recipes else self.inputs

    @property
    def row_values(self) -> int:
        """How many values the matrix holds for a row: fewer than `width` if it is sparse."""
        return self.assembly.slots + self.crossed.width if self._recipes else self.inputs

    @property
    def has_exposure(self) -> bool:
        return self.exposure is not None

    @property
    def offset_inputs(self) -> list[int]:
        return [column for column in (self.exposure, self.offset) if column is not None]

    @property
    def has_word_labels(self) -> bool:
        """Whether `y` only numbers the classes, so that no regression makes sense."""
        words = bool(self.classes and isinstance(self.classes[0], str)) and not self.padded_labels
        return words or self.positive is not None

    @property
    def names(self) -> list[str]:
        """One name a matrix column, such as `age` and `colour=red`."""
        return [
            name
            for column, recipe, _ in self.parts()
            for name in recipe.names(self.name(column), self.categories.get(column, ()))
        ] + self.crossed.names(self.name)

    @property
    def signs(self) -> tuple[int, ...]:
        """`monotone` by matrix column, or empty. A gap has no order, so its flag is free."""
        signs = [0] * self.width if self.monotone else []
        for column, recipe, part in self.parts() if self.monotone else ():
            if recipe.width:
                signs[part.start] = self.monotone.get(column, 0)
        return tuple(signs) if any(signs) else ()

    @cached_property
    def sources(self) -> list[tuple[int, ...]]:
        """For each matrix column, the inputs that it is made from."""
        own = [(column,) for column, recipe, _ in self.parts() for _ in range(recipe.width)]
        return [*own, *self.crossed.sources]

    @cached_property
    def without_appended(self) -> "Schema":
        inputs = self.inputs - len(self.appended)
        return replace(
            self,
            inputs=inputs,
            input_names=self.input_names and self.input_names[:inputs],
            means=self.means and self.means[:inputs],
            ignored=tuple(sorted([*self.ignored, *(place for place, _ in self.appended)])),
            skipped=sorted([*self.skipped, *(place for _, place in self.appended)]),
            texts=tuple(column for column in self.texts if column < inputs),
            appended=(),
        )

    def parts(self) -> Iterator[tuple[int, Recipe, slice]]:
        """Each input, its recipe and its matrix columns. With no means, a number's fill is NaN."""
        start = 0
        for column in range(self.inputs):
            recipe = self.recipe(column)
            yield column, recipe, slice(start, start + recipe.width)
            start += recipe.width

    def recipe(self, column: int) -> Recipe:
        return self._recipes.get(column) or Number(float(self._fills[column]))

    def name(self, column: int) -> str:
        return self.input_names[column] if self.input_names else f"x{column}"

    def describe(self, column: int) -> str:
        if self.input_names:
            return f"column {shown(self.input_names[column])}"
        return f"column {column} (counting from 0)"

    def find_inputs(self, names: Sequence[str]) -> list[int]:
        """Where each input is among the named columns of another table. Text may be ABSENT."""
        return find_names(self.input_names or [], names, optional=self.texts)

    def absent_text_warning(self, columns: Iterable[int]) -> str:
        names = listed([self.name(column) for column in sorted(columns)])
        return f"Missing columns of text were taken as empty: {names}."

    def raw_rows(self, rows: Any) -> RawRows:
        places = [place for place, _ in self.appended]
        return RawRows(rows, self.inputs, self.input_names, self.ignored, places, self.find_inputs)

    def encode(self, rows: Any) -> Matrix:
        return self.inputs_of(rows).x

    def inputs_of(
        self,
        rows: Any,
        warn: Callable[[str], None] = warnings.warn,
        day_first: bool | None = None,
        watch: Watch | None = None,
    ) -> Inputs:
        """For lists of raw cells, an array, a sparse matrix or a data frame."""
        coder = self.coder(day_first)
        if sparse.issparse(rows):
            codes, text = self._sparse_codes(rows), None
        else:
            codes, text = self._codes(rows, warn, coder)
            codes = self.finite(codes)
        if found := first_unusable(codes, allow_missing=self.means is not None):
            raise self._cell_error(*found)
        if self.exposure is not None and len(bad := np.flatnonzero(codes[:, self.exposure] <= 0)):
            raise self._cell_error(bad[0], self.exposure, "the exposure must be above 0.")
        if watch:
            watch(codes, coder.unseen)
        return Inputs(self.matrix(codes, text), self.offsets(codes))

    def coder(self, day_first: bool | None = None) -> Coder:
        day_first = self.day_first if day_first is None else day_first
        return Coder(self.levels, self.times, self.local_times, day_first, self._fills, self.empty)

    def finite(self, codes: Array) -> Array:
        """With the `infinities` replaced; `codes` are left as they were."""
        codes = codes.astype(np.float64) if self.infinities else codes
        for column, (low, high) in self.infinities.items():
            codes[:, column] = np.nan_to_num(codes[:, column], nan=np.nan, neginf=low, posinf=high)
            if column in self.monotone:  # No number may rank beyond an infinity.
                codes[:, column] = codes[:, column].clip(low, high)
        return codes

    def matrix(
        self, codes: Matrix, text: pa.Table | None = None, cells: Array | None = None
    ) -> Matrix:
        """Without `text`, every text is empty. Training rows have the split policy's `cells`."""
        x = self._assembled(codes, cells)
        for column, own in zip(self.texts, () if text is None else text.columns, strict=False):
            if isinstance(recipe := self.recipe(column), Text) and recipe.terms:
                part = slice(*self.assembly.starts[column : column + 2])
                x = with_cells(x, part, recipe.margins(own))
        return x

    def _assembled(self, codes: Matrix, cells: Array | None) -> Matrix:
        if self._recipes:
            codes = codes if isinstance(codes, np.ndarray) else codes.toarray()
            self.crossed.fill(x := self.assembly.matrix(codes), codes, cells)
            return x
        return codes if self.means is None or self.coded else fill_gaps(codes, self._fills)

    def offsets(self, codes: Matrix) -> Array | None:
        """log(exposure) + offset, to which a missing cell adds nothing."""
        terms = self.offset_terms(codes)
        return None if terms is None else terms.sum(axis=1)

    def offset_terms(self, codes: Matrix) -> Array | None:
        """A column for each of the `offset_inputs`."""
        if not self.offset_inputs:
            return None
        terms = codes[:, self.offset_inputs].astype(np.float64)
        if self.exposure is not None:
            terms[:, 0] = np.log(terms[:, 0])
        return np.nan_to_num(terms)

    @cached_property
    def assembly(self) -> Assembly:
        return Assembly(self._recipes, self._fills, self.sparse_matrix, self.crossed.width)

    @cached_property
    def crossed(self) -> CrossColumns:
        return CrossColumns(self.crosses)

    @cached_property
    def levels(self) -> dict[int, Levels]:
        return {column: Levels(words) for column, words in self.categories.items()}

    @cached_property
    def _recipes(self) -> dict[int, Recipe]:
        if self.recipes is not None or self.coded:
            return self.recipes or {}
        recipes: dict[int, Recipe] = {}
        for column, words in self.categories.items():
            start, levels = self._format_1_starts[column], len(words)
            shares = tuple((self.means or [])[start : start + levels])
            recipes[column] = OneHot(levels, tuple(range(len(shares))), shares)
        return recipes

    @cached_property
    def _fills(self) -> Array:
        if self.means is None:
            return np.full(self.inputs, np.nan)
        means = np.array(self.means, np.float64)
        return means if len(means) == self.inputs else means[self._format_1_starts]

    @cached_property
    def _format_1_starts(self) -> Array:
        widths = np.ones(self.inputs, np.intp)
        widths[list(self.categories)] = [len(words) for words in self.categories.values()]
        return widths.cumsum() - widths

    def _codes(
        self, rows: Any, warn: Callable[[str], None], coder: Coder
    ) -> tuple[Array, pa.Table | None]:
        raw = self.raw_rows(rows)
        plain = not (self.categories or self.times or self.empty or self.texts)
        if plain and (numbers := raw.numbers()) is not None:
            return numbers, None
        style = NumberStyle(self.decimal or ".")
        codes = np.empty((len(raw), self.inputs))
        text = {column: text_cells(as_arrow(raw.column(column))) for column in self.texts}
        for column in range(self.inputs if len(raw) else 0):
            if column in text:
                codes[:, column] = lengths(text[column])
                continue
            try:
                codes[:, column] = coder.codes_of_objects(column, raw.column(column), style)
            except CellError as error:
                raise self._cell_error(error.row, column, error.cause) from None
        for remark in coder.remarks(self.describe):
            warn(remark)
        if raw.absent:
            warn(self.absent_text_warning(raw.absent))
        return codes, text_table(list(text.values()))

    def _sparse_codes(self, rows: Any) -> Matrix:
        if self.categories or self.times or self.texts or self.offset_inputs or rows.ndim != 2:
            raise InputError("This model needs a dense table of rows.", field="rows")
        x = sparse.csr_array(rows, dtype=np.float32 if rows.dtype == np.float32 else np.float64)
        # A LIBSVM file is only as wide as the largest index it happens to use.
        resizes = self.index_base is not None and x.shape[1] != self.inputs
        if resizes or not x.has_canonical_format:
            x = x.copy()
            x.sum_duplicates()
            x.resize((x.shape[0], self.inputs if resizes else x.shape[1]))
        require_inputs(x.shape[1], "The rows have", self.inputs, self.input_names)
        return x

    def _cell_error(self, row: int, column: int, cause: str) -> InputError:
        return InputError(f"Row {row + 1}, {self.describe(column)}: {cause}", field="rows")
