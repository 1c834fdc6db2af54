"""The first pass of an import: turn tables into numeric rows, and learn their schema."""

import re
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promise.contract.datasets import ImportOptions
from promise.data.cells import PADDING, CellError, listed, shown
from promise.data.labels import Label, Tally, numeric_classes
from promise.data.rows import Array, Matrix, Rows
from promise.data.schema import Schema, first_unusable
from workers.importing.background import ahead
from workers.importing.columns import Roles, choose_roles, describe_file, same_roles
from workers.importing.ranges import Ranges
from workers.importing.sparse_columns import SparseColumns
from workers.importing.words import Vocabulary, holds_words
from workers.readers.table import Batch, Table, file_error

_ID_NAME = re.compile(r"(?i:(.*[_ .-])?id)|.*[a-z]I[dD]")
# The label and the weight are kept among the inputs' state under these keys.
_LABEL, _WEIGHT = -1, -2


@contextmanager
def naming(table: Table, batch: Batch, column: int) -> Iterator[None]:
    """Give a cell's error its file, line and column."""
    try:
        yield
    except CellError as error:
        place = f"{batch.locate(error.row)}, {table.describe(column)}"
        on_top = place.startswith("line 1,") and error.field == "source" and not table.sparse
        hint = " If this row is the header, set `header`." if on_top else ""
        raise file_error(table.name, error.cause + hint, place, error.field) from None


def as_text(batch: Batch, column: int) -> pa.Array:
    if column in batch.text:
        return batch.text[column]
    return pa.array(batch.numbers[:, column], from_pandas=True).cast(pa.string())


def refuse_unusable(table: Table, batch: Batch, x: Matrix, columns: list[int]) -> None:
    if found := first_unusable(x):
        row, column, cause = found
        where = f"index {column}" if not columns else table.describe(columns[column])
        raise file_error(table.name, cause, f"{batch.locate(row)}, {where}")


def require_blank(table: Table, batch: Batch, roles: Roles) -> None:
    for column in roles.blank:
        cells = pc.utf8_trim(as_text(batch, column), PADDING)
        if (row := pc.index(pc.equal(cells, ""), False).as_py()) >= 0:
            cause = "there is a value after what the rows above use as a trailing separator."
            raise file_error(table.name, f"{cause} Give the file a header.", batch.locate(row))


def check_offsets(table: Table, batch: Batch, roles: Roles, x: Matrix, required: Array) -> None:
    for option, key, least in (("exposure", roles.exposure, 0), ("offset", roles.offset, -np.inf)):
        if key is not None and len(bad := np.flatnonzero(required & ~(x[:, key] > least))):
            found = "missing" if np.isnan(x[bad[0], key]) else f"{x[bad[0], key]:g}"
            rule = "above 0" if option == "exposure" else "a number"
            with naming(table, batch, roles.inputs[key]):
                raise CellError(bad[0], f"the {option} is {found}; it must be {rule}.", option)


def read_weights(table: Table, batch: Batch, column: int, labelled: Array) -> Array:
    with naming(table, batch, column):
        text = batch.text.get(column)
        weight = batch.numbers[:, column].copy() if text is None else table.style.parse(text)
        if len(bad := np.flatnonzero(labelled & ~(weight >= 0))):
            found = "missing" if np.isnan(weight[bad[0]]) else f"{weight[bad[0]]:g}"
            raise CellError(bad[0], f"the weight is {found}; it must be 0 or more.", "weight")
    refuse_unusable(table, batch, weight[:, None], [column])
    return weight


class Encoder:
    """Words become provisional codes and gaps stay NaN, since both depend on rows yet unread."""

    def __init__(self, options: ImportOptions, warn: Callable[[str], None]):
        self._options, self._warn = options, warn
        self._first: tuple[Table, Roles] | None = None
        self._vocabularies: dict[int, Vocabulary] = {}
        self._numeric: set[int] = {_WEIGHT}
        self._labels = Tally.of(np.empty(0))
        self._lowest_label: tuple[str, Callable[[int], str], int] | None = None
        self._unlabelled = 0
        self._gaps: Counter[int] = Counter()
        self.ranges = Ranges()
        self.sparse: SparseColumns | None = None

    @property
    def first_table(self) -> Table | None:
        return self._first[0] if self._first else None

    @property
    def has_gaps(self) -> bool:
        return bool(self._gaps)

    def encode(self, table: Table, *, testing: bool = False) -> Generator[Rows, None, None]:
        if self._first is None:
            roles = choose_roles(table, self._options, self._warn)
            self._first = table, roles
            self._numeric |= {key for key in (roles.exposure, roles.offset) if key is not None}
            self.sparse = SparseColumns(self._warn) if table.sparse else None
        else:
            roles = same_roles(table, *self._first, self._warn)
        columns = {**dict(enumerate(roles.inputs)), _LABEL: roles.label}
        words = {column for key in self._vocabularies if (column := columns[key]) is not None}
        with closing(ahead(table.batches(words, roles.unused(table)))) as batches:
            for batch in batches:
                if len(rows := self._rows(table, roles, batch, testing)):
                    yield rows

    def _rows(self, table: Table, roles: Roles, batch: Batch, testing: bool) -> Rows:
        assert roles.label is not None
        require_blank(table, batch, roles)
        y = self._column(table, batch, roles.label, _LABEL)
        refuse_unusable(table, batch, y[:, None], [roles.label])
        if self.sparse:
            refuse_unusable(table, batch, batch.numbers, [])
            x = self.sparse.accept(table, batch, testing)
        else:
            x = self._inputs(table, batch, roles.inputs)
        labelled = ~np.isnan(y)
        weight = (
            None if roles.weight is None else read_weights(table, batch, roles.weight, labelled)
        )
        check_offsets(table, batch, roles, x, labelled)
        if np.nanmin(y, initial=np.inf) < self._labels.labels.min(initial=np.inf):
            self._lowest_label = table.name, batch.locate, int(np.nanargmin(y))
        rows = Rows(x, y, weight)
        if not labelled.all():
            empty = 0 if self.sparse else np.isnan(x[~labelled]).all(axis=1).sum()
            self._unlabelled += int((~labelled).sum() - empty)
            rows = rows[np.flatnonzero(labelled)]
        if len(rows):
            self._gaps.update(self.ranges.add(rows.x))
            self._labels = self._labels.merge(Tally.of(rows.y))
        return rows

    def _inputs(self, table: Table, batch: Batch, columns: list[int]) -> Array:
        x = batch.numbers.take(columns, axis=1)
        for key, column in enumerate(columns):
            if column in batch.text or key not in self._numeric:
                x[:, key] = self._column(table, batch, column, key)
        refuse_unusable(table, batch, x, columns)
        return x

    def _column(self, table: Table, batch: Batch, column: int, key: int) -> Array:
        """A column is numbers or words from its first batch with values, and stays so."""
        with naming(table, batch, column):
            deciding = key not in self._numeric and key not in self._vocabularies
            if deciding and column in batch.text:
                words = holds_words(batch.text[column])
                if words is None:
                    return np.full(len(batch), np.nan)
                if words:
                    self._vocabularies[key] = Vocabulary(is_label=key == _LABEL)
            if key in self._vocabularies:
                return self._vocabularies[key].encode(as_text(batch, column))
            if column in batch.text:
                values = table.style.parse(batch.text[column])
            else:
                values = batch.numbers[:, column].copy()
        if deciding and not np.isnan(values).all():
            self._numeric.add(key)
            self._check_counter(table, column, values, key)
        return values

    def _check_counter(self, table: Table, column: int, values: Array, key: int) -> None:
        """Row numbers and ids are numbers, but learning from them or towards them is a mistake."""
        if len(values) < 10:
            return
        if key == _LABEL:
            counts = values[0] in (0, 1) and (np.diff(values) == 1).all()
            if counts and self._options.label is None:
                self._warn(f"The label, {table.describe(column)}, counts the rows. Set `label`.")
        elif table.names and _ID_NAME.fullmatch(table.names[column]):
            whole = (values == np.round(values)).all()
            if whole and len(np.unique(values)) == len(values):
                cause = "it holds ids, a different one in each row. Leave it out with `drop`."
                raise file_error(table.name, cause, table.describe(column), "drop")

    def finish(self) -> Schema:
        """The schema, without means. Warns of what was filled, merged or dropped."""
        assert self._first is not None
        table, roles = self._first
        categories = {key: words for key, words in self._vocabularies.items() if key != _LABEL}
        for key, words in categories.items():
            column = table.describe(roles.inputs[key])
            if objection := words.objection():
                raise file_error(table.name, objection, column, "drop")
            if words.merged:
                self._warn(f"In {column}, spellings such as {listed(words.merged)} are one word.")
        schema = replace(
            describe_file(table, roles),
            categories={key: words.sorted_words() for key, words in sorted(categories.items())},
            classes=self._classes(),
            decimal=table.style.decimal,
            encoding=self._options.encoding,
        )
        if self._lowest_label and _LABEL not in self._vocabularies:
            name, locate, row = self._lowest_label
            schema = replace(schema, lowest_label_at=f"{name}, {locate(row)}")
        if self.sparse:
            schema = self.sparse.describe(table, schema)
        self._report(table, roles, schema)
        return schema

    def _classes(self) -> list[Label] | None:
        if _LABEL in self._vocabularies:
            return self._vocabularies[_LABEL].classes()
        return numeric_classes(self._labels.labels.tolist())

    def _report(self, table: Table, roles: Roles, schema: Schema) -> None:
        def column(key: int) -> str:
            return f"index {key}" if self.sparse else table.describe(roles.inputs[key])

        if self._gaps:
            worst = [
                f"{count:,} in {column(key)}"
                for key, count in sorted(self._gaps.items(), key=lambda gap: (-gap[1], gap[0]))[:5]
            ]
            total, more = self._gaps.total(), ", ..." if len(self._gaps) > len(worst) else ""
            cells = "cell" if total == 1 else "cells"
            self._warn(
                f"{total:,} missing {cells} took the training mean ({', '.join(worst)}{more})."
            )
        if self._unlabelled:
            rows = "row with no label was" if self._unlabelled == 1 else "rows with no label were"
            self._warn(f"{self._unlabelled:,} {rows} dropped.")
        if schema.classes and len(schema.classes) == 1:
            self._warn(f"Every row has the same label, {shown(schema.classes[0])}.")

    def settle(self, rows: Rows, schema: Schema) -> Rows:
        """Rows from `encode` in their final columns and labels. Overwrites `rows.x`."""
        x, y = rows.x, rows.y
        for key, words in self._vocabularies.items():
            if key == _LABEL:
                y = words.sort_codes(y)
            else:
                x[:, key] = words.sort_codes(x[:, key])
        if self.sparse:
            return Rows(self.sparse.settle(x), y, rows.weight)
        return Rows(schema.expand(x), y, rows.weight, schema.offsets(x))
