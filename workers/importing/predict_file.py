"""Read a file to predict on, in the way that a model's training file was read."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from promise.contract.datasets import ImportOptions
from promise.contract.errors import InputError
from promise.data.rows import Array, Inputs, Matrix
from promise.data.schema import Schema, first_unusable
from workers.importing.columns import prediction_roles
from workers.importing.encoder import as_text, check_offsets, naming, refuse_unusable, require_blank
from workers.importing.sparse_columns import check_indices
from workers.importing.words import distinct_words
from workers.readers.detect import read_tables
from workers.readers.table import Batch, Reading, Table, batch_rows, file_error
from workers.readers.text.numbers import CellError
from workers.sources.files import find_files


def read_inputs(
    source: str, schema: Schema, warn: Callable[[str], None] = warnings.warn
) -> Iterator[Inputs]:
    """Encoded blocks in file order, one row for each row of data. Any label is ignored."""
    said: set[str] = set()

    def warn_once(message: str) -> None:
        if message not in said:
            said.add(message)
            warn(message)

    gaps = 0
    with tempfile.TemporaryDirectory(prefix="promise-") as scratch:
        reading = Reading(
            ImportOptions(),
            Path(scratch),
            warn_once,
            on_empty_rows=lambda name: warn_once(f"{name}: rows of empty cells get no prediction."),
            known_names=schema.input_names or (),
            usual_decimal=schema.decimal,
            usual_encoding=schema.encoding,
            usually_libsvm=schema.index_base is not None,
        )
        for file in find_files(str(source), None):
            with closing(read_tables(file, reading)) as tables:
                for table in tables:
                    read = _sparse_codes if table.sparse else _dense_codes
                    for codes in read(table, schema, warn_once):
                        gaps += int(np.isnan(codes.data if table.sparse else codes).sum())
                        yield Inputs(schema.fill(schema.expand(codes)), schema.offsets(codes))
    if gaps:
        warn(f"{gaps:,} missing {'cell' if gaps == 1 else 'cells'} took the training mean.")


def _sparse_codes(table: Table, schema: Schema, warn: Callable[[str], None]) -> Iterator[Matrix]:
    if schema.categories:
        raise table.error("it is LIBSVM, but the model was trained on a table with words in it.")
    base = 1 if schema.index_base is None else schema.index_base
    for batch in table.batches((), ()):
        check_indices(table, batch, base, schema.inputs, warn)
        refuse_unusable(table, batch, batch.numbers, [])
        x = batch.numbers[:, base : base + schema.inputs]
        _require_means(table, batch, x, schema)
        yield x


def _dense_codes(table: Table, schema: Schema, warn: Callable[[str], None]) -> Iterator[Matrix]:
    roles = prediction_roles(table, schema, warn)
    words = {roles.inputs[key] for key in schema.categories}
    step = batch_rows(schema.width)
    for batch in table.batches(words, roles.unused(table)):
        require_blank(table, batch, roles)
        x = batch.numbers.take(roles.inputs, axis=1)
        for key, column in enumerate(roles.inputs):
            if key in schema.categories:
                with naming(table, batch, column):
                    x[:, key] = _category_codes(as_text(batch, column), schema, key)
            elif column in batch.text:
                with naming(table, batch, column):
                    x[:, key] = table.style.parse(batch.text[column])
        refuse_unusable(table, batch, x, roles.inputs)
        if schema.exposure is not None:
            given = ~np.isnan(x[:, schema.exposure])
            check_offsets(table, batch, replace(roles, exposure=schema.exposure), x, given)
        _require_means(table, batch, x, schema)
        yield from (x[start : start + step] for start in range(0, len(x), step))


def _category_codes(cells: pa.Array, schema: Schema, key: int) -> Array:
    words, places = distinct_words(cells)
    codes = np.empty(len(words))
    for place, word in enumerate(words):
        try:
            codes[place] = schema.code(key, word)
        except InputError as error:
            raise CellError(int(np.argmax(places == place)), error.message) from None
    return codes[places]


def _require_means(table: Table, batch: Batch, x: Matrix, schema: Schema) -> None:
    if schema.means is None and (found := first_unusable(x, allow_missing=False)):
        row, column, cause = found
        raise file_error(table.name, cause, f"{batch.locate(row)}, {schema.describe(column)}")
