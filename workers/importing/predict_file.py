"""Read a file to predict on, in the way that a model's training file was read."""

import tempfile
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from promise.columns.cells import CellError, counted, listed, shown
from promise.columns.durations import parse_durations
from promise.columns.levels import Levels, as_text, distinct_words, truth_values
from promise.columns.raw_rows import ABSENT, rows_by_column
from promise.columns.remarks import ErrorCells, Watch
from promise.columns.text import lengths, text_cells, text_table
from promise.columns.usable import first_unusable
from promise.contract.datasets import ImportOptions
from promise.contract.errors import InputError
from promise.encoding.schema import Schema
from promise.model.reasons import sparse_cells
from promise.rows.blocks import Array, Inputs, Matrix, Rows
from promise.rows.hashing import group_keys
from promise.rows.labels import MAX_CLASSES, all_but
from workers.importing.cell_checks import (
    cell_error,
    check_offsets,
    naming,
    read_weights,
    readable_cells,
    refuse_unusable,
    require_blank,
    without_zero_weights,
)
from workers.importing.columns import Roles, find_columns
from workers.importing.matching import label_roles, prediction_roles
from workers.importing.sparse_columns import check_indices
from workers.importing.totals import marking_totals
from workers.readers.detect import read_tables
from workers.readers.table import Batch, Reading, Table, batch_rows, file_error
from workers.sources.files import Roots, SourceFile, find_files

Warn = Callable[[str], None]


class Block(NamedTuple):
    """Some rows in file order. `kept` holds the cells asked for, as the file has them.

    Labelled rows have `y`, in the sense of `Rows.y` and NaN where the label is missing.
    A word that is none of the model's classes is -1. Their rows of weight 0 are left out.
    They have the `group` keys and the `time` too, if the model was split by those.
    `cells` gives, as text, each row's cell in some input; `offset_terms` are the schema's.
    """

    inputs: Inputs
    kept: dict[str, pa.Array]
    share_read: float
    y: Array | None = None
    weight: Array | None = None
    group: Array | None = None
    time: Array | None = None
    cells: Callable[[slice, Array], pa.Array] = lambda rows, inputs: pa.nulls(len(inputs), "string")
    offset_terms: Array | None = None


def read_inputs(source: str, schema: Schema, warn: Warn = warnings.warn) -> Iterator[Inputs]:
    """Encoded blocks in file order, one row for each row of data. Any label is ignored."""
    with tempfile.TemporaryDirectory(prefix="promise-") as scratch:
        files = find_files(str(source), None)
        with closing(read_blocks(files, schema, scratch=Path(scratch), warn=warn)) as blocks:
            yield from (block.inputs for block in blocks)


def labelled_rows(blocks: Iterable[Block]) -> Iterator[Rows]:
    for block in blocks:
        if block.y is not None:
            x, offset = block.inputs
            yield Rows(x, block.y, block.weight, offset, block.group, block.time)


def read_blocks(
    files: Sequence[SourceFile],
    schema: Schema,
    *,
    keep: Sequence[int | str] = (),
    scratch: Path,
    roots: Roots = None,
    warn: Warn = warnings.warn,
    labelled: bool = False,
    options: ImportOptions | None = None,
    watch: Watch | None = None,
) -> Generator[Block, None, None]:
    """One row for each row of the files, empty ones included.

    `labelled` reads the label too, and the weight if training had one and the file has it.
    `options` may name those columns, or say how the files are written.
    """
    warn = cache(warn)  # Each remark is made once.
    reading = Reading(
        options or ImportOptions(),
        scratch,
        warn,
        roots,
        keep_empty_rows=True,
        known_names=[*(schema.input_names or ()), *(n for n in keep if isinstance(n, str))],
        usual_decimal=schema.decimal,
        usual_encoding=schema.encoding,
        usually_libsvm=schema.index_base is not None,
    )
    reader = _Reader(schema, reading, keep, labelled)
    reader.watch = watch
    sizes = [max(file.size, 1) for file in files]
    for file, size, done in zip(files, sizes, accumulate(sizes, initial=0), strict=False):
        with closing(read_tables(file, reading)) as tables:
            for block in (block for table in tables for block in reader.blocks(table)):
                yield block._replace(share_read=(done + size * block.share_read) / sum(sizes))
    if reader.gaps:
        warn(f"{counted(reader.gaps, 'missing cell')} took the training mean.")
    remarks = reader.coder.remarks(schema.describe)
    for remark in (*remarks, *reader.label_errors.remarks(lambda column: "the label")):
        warn(remark)
    if reader.first_new_class and not reader.has_known_label:
        raise reader.first_new_class
    if reader.new_classes:
        warn(f"These labels are none of the model's classes: {listed([*reader.new_classes], 10)}.")


class _Reader:
    def __init__(self, schema: Schema, reading: Reading, keep: Sequence[int | str], labelled: bool):
        self._schema, self._reading, self._keep, self._labelled = schema, reading, keep, labelled
        self._kept_names: list[str] | None = None
        self.gaps, self.coder = 0, schema.coder(reading.options.day_first)
        self.label_errors, self.new_classes = ErrorCells(), dict[str, None]()
        self.first_new_class: InputError | None = None
        self.has_known_label = False
        self.watch: Watch | None = None

    def blocks(self, table: Table) -> Iterator[Block]:
        schema, warn = self._schema, self._reading.warn
        options, kept = self._reading.options, self._kept_columns(table)
        roles = Roles([])
        if not table.sparse:
            roles = prediction_roles(table, schema, options, kept.values(), warn)
        if self._labelled:
            roles = label_roles(table, schema, roles, options, warn)
        words = {roles.inputs[key]: key for key in schema.categories if not table.sparse}

        def is_level(column: int, word: str) -> bool:
            return column in words and schema.levels[words[column]].find(word) is not None

        verbatim = {*words, *kept.values(), *([] if roles.group is None else [roles.group])}
        texts = [] if table.sparse else [roles.inputs[key] for key in schema.texts]
        if ABSENT in texts:
            warn(schema.absent_text_warning(k for k in schema.texts if roles.inputs[k] == ABSENT))
        batches = table.batches(
            verbatim | {*texts} - {ABSENT}, roles.unused(table) - {*kept.values()}
        )
        share = 0.0
        for batch, has_totals in marking_totals(batches, is_level):
            cells = {
                name: batch.stored[column] if batch.stored else batch.cells(column)
                for name, column in kept.items()
            }
            if has_totals and schema.means is not None:
                place = f"{table.name}, {batch.locate(len(batch) - 1)}"
                warn(f"{place}: the closing row of totals was scored as an empty row.")
                batch = batch.with_last_row_empty()
            if not len(batch := without_zero_weights(table, batch, roles.weight)):
                continue
            text = [_text(table, batch, column) for column in texts]
            codes = (
                self._sparse(table, batch)
                if table.sparse
                else self._dense(table, batch, roles, text)
            )
            _require_means(table, batch, codes, schema)
            self._count_gaps(codes)
            if self.watch:
                self.watch(codes, self.coder.unseen)
            labels = (*self._labels(table, batch, roles), *self._split(table, batch, roles, codes))
            step = len(batch) if table.sparse else batch_rows(schema.row_values)
            before, share = share, table.share_read()
            for part in (slice(start, start + step) for start in range(0, len(batch), step)):
                y, weight, group, time = (None if v is None else v[part] for v in labels)
                yield Block(
                    Inputs(
                        schema.matrix(codes[part], text_table([own[part] for own in text])),
                        schema.offsets(codes[part]),
                    ),
                    {name: column[part] for name, column in cells.items()},
                    before + (share - before) * min(1, part.stop / len(batch)),
                    y,
                    weight,
                    group,
                    time,
                    cells=partial(_cells, batch, roles.inputs, codes, part),
                    offset_terms=schema.offset_terms(codes[part]) if schema.offset_inputs else None,
                )

    def _count_gaps(self, codes: Matrix) -> None:
        gaps = np.isnan(codes if isinstance(codes, np.ndarray) else codes.data)
        if isinstance(codes, np.ndarray):  # The coder counts unseen levels and unused cells.
            gaps[:, [*self._schema.categories, *self._schema.empty, *self._schema.texts]] = False
        self.gaps += int(gaps.sum())

    def _kept_columns(self, table: Table) -> dict[str, int]:
        """Under the names that they have in the first file."""
        columns = list(dict.fromkeys(find_columns(table, self._keep, "keep")))
        if self._kept_names is None:
            self._kept_names = [table.title(column) or f"column_{column}" for column in columns]
        if len(set(self._kept_names)) != len(columns):
            raise table.error("the columns to `keep` need a different name each.", "keep")
        return dict(zip(self._kept_names, columns, strict=True))

    def _labels(self, table: Table, batch: Batch, roles: Roles) -> tuple[Array | None, ...]:
        if roles.label is None:
            return None, None
        with naming(table, batch, roles.label):
            cells = self.label_errors.emptied(0, readable_cells(table, batch, roles.label))
            y = self._known_labels(cells, table)
        refuse_unusable(table, batch, y[:, None], [roles.label])
        self.has_known_label |= bool((y >= 0).any())
        if self.new_classes and not self.first_new_class:
            row, classes = int(np.argmax(y < 0)), listed(self._schema.classes or [], 10)
            cause = f"{shown(cells[row].as_py())} is none of the model's classes: {classes}."
            error = CellError(row, cause, "label")
            self.first_new_class = cell_error(table, batch, roles.label, error)
        if roles.weight is None:
            return y, None
        return y, read_weights(table, batch, roles.weight, ~np.isnan(y))

    def _split(
        self, table: Table, batch: Batch, roles: Roles, codes: Matrix
    ) -> tuple[Array | None, Array | None]:
        time = None
        if self._labelled and self._schema.time is not None and isinstance(codes, np.ndarray):
            time = codes[:, self._schema.time].astype(np.float64)
        if roles.group is None:
            return None, time
        with naming(table, batch, roles.group):
            return group_keys(batch.cells(roles.group)), time

    def _sparse(self, table: Table, batch: Batch) -> Matrix:
        schema = self._schema
        if schema.categories or schema.times or schema.texts or schema.offset_inputs:
            raise table.error("it is LIBSVM, but the model takes more than plain numbers.")
        base = 1 if schema.index_base is None else schema.index_base
        check_indices(table, batch, base, schema.inputs, self._reading.warn)
        refuse_unusable(table, batch, batch.numbers, [])
        return batch.numbers[:, base : base + schema.inputs]

    def _dense(self, table: Table, batch: Batch, roles: Roles, text: list[pa.Array]) -> Array:
        schema = self._schema
        require_blank(table, batch, roles)
        x = batch.numbers.take(roles.inputs, axis=1)
        special = {*schema.categories, *schema.times, *schema.empty}
        for key, column in enumerate(roles.inputs):
            if key in schema.texts:
                x[:, key] = lengths(text[schema.texts.index(key)])
            elif column in batch.text or key in special:
                cells = readable_cells(table, batch, column)
                with naming(table, batch, column):
                    x[:, key] = self.coder.codes(key, cells, table.style)
        x = schema.finite(x)
        refuse_unusable(table, batch, x, roles.inputs)
        if schema.exposure is not None:
            given = ~np.isnan(x[:, schema.exposure])
            check_offsets(table, batch, replace(roles, exposure=schema.exposure), x, given)
        return x

    def _known_labels(self, cells: pa.Array, table: Table) -> Array:
        schema, classes = self._schema, self._schema.classes or []
        if not (schema.has_word_labels or (classes and isinstance(classes[0], bool))):
            try:
                return table.style.parse(cells)
            except CellError:
                if classes == [0, 1] and (values := truth_values(cells)) is not None:
                    return values
                with suppress(CellError):
                    return parse_durations(cells)
                raise
        known = Levels([str(label) for label in classes])
        words, places = distinct_words(cells)
        found = [known.find(word) for word in words]
        if schema.positive is not None and classes[0] == all_but(schema.positive):
            found = [0 if place is None else place for place in found]
        for word, place in zip(words, found, strict=True):
            if place is None and len(self.new_classes) <= MAX_CLASSES:
                self.new_classes[word] = None
        return np.array([-1 if place is None else place for place in found], float)[places]


def _cells(
    batch: Batch, columns: list[int], codes: Matrix, block: slice, rows: slice, inputs: Array
) -> pa.Array:
    """For some `rows` of the batch's `block`."""
    first = block.start + rows.start
    if not isinstance(batch.numbers, np.ndarray):
        cells = sparse_cells(codes[first : first + len(inputs)], inputs)
        return as_text(pa.array(cells, pa.float64()))
    texts, places, count = [pa.nulls(1, pa.string())], np.zeros(len(inputs), np.intp), 1
    for key, own in rows_by_column(inputs):
        if columns[key] != ABSENT:
            texts.append(as_text(batch.cells(columns[key]).take(first + own)))
            places[own], count = count + np.arange(len(own)), count + len(own)
    return pa.concat_arrays(texts).take(places)


def _text(table: Table, batch: Batch, column: int) -> pa.Array:
    absent = column == ABSENT
    return text_cells(pa.nulls(len(batch)) if absent else readable_cells(table, batch, column))


def _require_means(table: Table, batch: Batch, x: Matrix, schema: Schema) -> None:
    if schema.means is None and (found := first_unusable(x, allow_missing=False)):
        row, column, cause = found
        raise file_error(table.name, cause, f"{batch.locate(row)}, {schema.describe(column)}")
