"""The label: numbers as they are, and words as their place among the classes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promise.columns.cells import MISSING_WORDS, CellError, listed, shown, word_key
from promise.columns.kinds import Kind
from promise.columns.problems import Problems
from promise.columns.times import TimeStyle
from promise.columns.typed import TypedColumns
from promise.contract.datasets import ImportOptions
from promise.contract.errors import InputError
from promise.encoding.schema import Schema
from promise.rows.blocks import Array
from promise.rows.labels import MAX_CLASSES, Label, Tally, all_but, numeric_classes
from workers.importing.cell_checks import cells_in, naming
from workers.readers.table import Batch, Table

_PADDED = r"^0[0-9]{1,14}$"


class LabelColumn:
    """`tally` counts the rows of each provisional label, which `settle` makes final."""

    def __init__(
        self,
        options: ImportOptions,
        kind: Kind | None,
        problems: Problems,
        warn: Callable[[str], None],
    ):
        self._options, self._problems, self._warn = options, problems, warn
        self.cells = TypedColumns(1, {0: kind} if kind else {}, TimeStyle(), problems)
        self.tally = Tally.of(np.empty(0))
        self._lowest: tuple[str, Callable[[int], str], int] | None = None
        self._padded: dict[int, str] = {}
        self._final: Array | None = None

    @property
    def is_words(self) -> bool:
        return self.cells.kinds[0] == "category"

    def read(self, table: Table, batch: Batch, column: int) -> Array:
        """NaN where a row has no label."""
        if table.sparse:
            batch = replace(batch, numbers=np.full((len(batch), 1), np.nan))
        y = self.cells.read(cells_in(table, batch, [column]))[:, 0]
        with self._problems.noting(self.cells.subject(0)), naming(table, batch, column):
            if self.cells.kinds[0] == "time":
                raise CellError(0, "it holds dates or times. Is this column the label?", "label")
            if self.is_words:
                self._blank_missing_words(y)
        if not self.is_words:
            self._note_numbers(table, batch, column, y)
        self.tally = self.tally.merge(Tally.of(y[~np.isnan(y)]))
        return y

    def _blank_missing_words(self, y: Array) -> None:
        words = self.cells.vocabularies[0].words[: MAX_CLASSES + len(MISSING_WORDS) + 1]
        classes = [code for code, word in enumerate(words) if word_key(word) not in MISSING_WORDS]
        if len(classes) > MAX_CLASSES:
            code = classes[MAX_CLASSES]
            cause = f"{shown(words[code])} is one label more than the limit of {MAX_CLASSES:,}."
            raise CellError(
                int(np.argmax(y == code)), f"{cause} Is this column the label?", "label"
            )
        y[~np.isin(y, classes)] = np.nan

    def _note_numbers(self, table: Table, batch: Batch, column: int, y: Array) -> None:
        first = not len(self.tally.labels)
        counts_rows = first and len(y) >= 10 and y[0] in (0, 1) and (np.diff(y) == 1).all()
        if counts_rows and self._options.label is None:
            self._warn(f"The label, {table.describe(column)}, counts the rows. Set `label`.")
        if np.nanmin(y, initial=np.inf) < self.tally.labels.min(initial=np.inf):
            self._lowest = table.name, batch.locate, int(np.nanargmin(y))
        cells = batch.text.get(column)
        if cells and cells.type == pa.string() and len(self.tally.labels) <= MAX_CLASSES:
            words = pc.ascii_trim_whitespace(cells.unique().drop_null())
            padded = words.filter(pc.match_substring_regex(words, _PADDED)).to_pylist()
            self._padded = {int(word): word for word in padded} | self._padded

    def describe(self, schema: Schema) -> Schema:
        """`schema` with the classes."""
        labels = self.tally.labels
        classes = self._word_classes() if self.is_words else numeric_classes(labels.tolist())
        if self._lowest:
            name, locate, row = self._lowest
            schema = replace(schema, lowest_label_at=f"{name}, {locate(row)}")
        if self._padded and classes and all(isinstance(label, int) for label in classes):
            classes = [self._padded.get(int(label), str(label)) for label in classes]
            schema = replace(schema, padded_labels=True)
        if classes and len(classes) == 1:
            self._warn(f"Every row has the same label, {shown(classes[0])}.")
        schema = replace(schema, classes=classes)
        positive = self._options.positive
        return schema if positive is None else self._with(positive, schema)

    def _with(self, positive: Label, schema: Schema) -> Schema:
        """Of more than two labels, all the others become one negative class."""
        classes = schema.classes or []
        place = _place_of(positive, classes)
        if (place, len(classes)) == (1, 2):
            return schema
        order = np.arange(len(classes)) if self._final is None else self._final
        self._final, chosen = (order == place).astype(np.float64), classes[place]
        classes = classes[::-1] if len(classes) == 2 else [all_but(chosen), str(chosen)]
        return replace(schema, classes=classes, positive=chosen, lowest_label_at=None)

    def _word_classes(self) -> list[Label]:
        words = [self.cells.vocabularies[0].words[int(code)] for code in self.tally.labels]
        keys = [word_key(word) for word in words]
        positive = ("true", "yes") if len(keys) == 2 else ()
        order = sorted(range(len(keys)), key=lambda place: (keys[place] in positive, keys[place]))
        self._final = np.argsort(order).astype(np.float64)
        if set(keys) <= {"false", "true"}:
            return [keys[place] == "true" for place in order]
        return [words[place] for place in order]

    def settle(self, y: Array) -> Array:
        return y if self._final is None else self._final[np.searchsorted(self.tally.labels, y)]


def _place_of(positive: Label, classes: list[Label]) -> int:
    """A command line gives every label as text, so 1, "1" and "1.0" are all the same."""
    if len(classes) < 2:
        cause = "there is only one label" if classes else "the labels are amounts, not classes"
        raise InputError(f"`positive` does not apply: {cause}.", field="positive")
    for place, label in enumerate(classes):
        if word_key(str(label)) == word_key(str(positive)):
            return place
    with suppress(ValueError, OverflowError):
        return [float(label) for label in classes].index(float(positive))
    message = f"`positive` is {shown(positive)}, but the labels are {listed(classes)}."
    raise InputError(message, field="positive")
