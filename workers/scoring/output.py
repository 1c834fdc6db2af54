"""The file of predictions: its columns, written as CSV or Parquet a block at a time."""

from collections.abc import Callable, Mapping, Sequence
from typing import BinaryIO, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from promise.client.terminal import printable
from promise.columns.cells import shown
from promise.contract.errors import InputError
from promise.contract.records import Label
from promise.model.outputs import Outputs
from promise.model.reasons import Cells
from promise.rows.blocks import Array

ROW_GROUP_BYTES = 32 * 2**20

_FORMULA = r"^[\s\p{Z}]*[=+\-@]"
_SIGNED_NUMBER = r"^ *[+-]([0-9][0-9.,]*|[.,][0-9]+)([eE][+-]?[0-9]+)?%? *$"
# A spreadsheet may split at semicolons or tabs too, and start a formula after one.
_NEEDS_QUOTES = r'[",;\t\r\n]'


def predictions_table(
    outputs: Outputs, numbers: Array, kept: Mapping[str, pa.Array], cells: Cells
) -> pa.Table:
    model, columns = outputs.model, {"prediction": outputs.predictions(numbers)}
    if model.classes is not None:
        probabilities = model.probabilities_from(outputs.margins(numbers))
        if probabilities.ndim == 1:
            columns["probability"] = probabilities
        else:
            columns["probability"] = probabilities.max(axis=1)
            names = (f"probability_{_spelled(label)}" for label in model.classes)
            columns |= zip(names, probabilities.T, strict=True)
    for name, column in outputs.columns(numbers, cells).items():
        is_text = isinstance(column, np.ndarray) and column.dtype == object
        columns[name] = pa.array(column, pa.string()) if is_text else column
    if clash := next((name for name in kept if name in columns), None):
        raise InputError(
            f"The column {shown(clash)} cannot be kept, since the predictions take that name. "
            "Rename it.",
            field="keep",
        )
    return pa.table({**kept, **columns})


class Writer(Protocol):
    def write(self, table: pa.Table) -> None: ...

    def finish(self) -> None: ...


class CsvWriter:
    """Cells are written as they came, except that none is left for a spreadsheet to run."""

    def __init__(
        self, file: BinaryIO, classes: Sequence[Label] | None, warn: Callable[[str], None]
    ):
        self._file, self._warn = file, warn
        self._guarded: set[str] = set()
        self._labels = {label: _label_cell(label) for label in classes or ()}
        self._started = False

    def write(self, table: pa.Table) -> None:
        # Held back until now, so that a file which cannot be read gives nothing but its error.
        if not self._started:
            self._write_rows([_quoted(_guarded(pa.array([name]))) for name in table.column_names])
            self._started = True
        if len(table):
            self._write_rows([self._cells(table, name) for name in table.column_names])

    def finish(self) -> None:
        self._file.flush()

    def _cells(self, table: pa.Table, name: str) -> pa.Array:
        column = table[name].combine_chunks()
        if name == "prediction" and self._labels:
            coded = column.dictionary_encode()
            labels = pa.array([self._labels[label] for label in coded.dictionary.to_pylist()])
            return _quoted(labels).take(coded.indices)
        if pa.types.is_floating(column.type):
            return _float_cells(column)
        try:
            cells = column.cast(pa.string()).fill_null("")
        except pa.ArrowException:
            raise InputError(
                f"The column {shown(name)} holds {shown(column.type)}, which CSV cannot. "
                "Ask for Parquet.",
                field="keep",
            ) from None
        written = _guarded(cells)
        if name not in self._guarded and not written.equals(cells):
            self._guarded.add(name)
            self._warn(
                f"Cells of the column {shown(name)} that start with =, +, - or @ gained an "
                "apostrophe, so that no spreadsheet runs them as formulas. Parquet keeps them "
                "as they are."
            )
        return _quoted(written)

    def _write_rows(self, columns: list[pa.Array]) -> None:
        lines = pc.binary_join_element_wise(*columns, ",")
        together = pa.ListArray.from_arrays([0, len(lines)], lines)
        self._file.write(pc.binary_join(together, "\n")[0].as_buffer())
        self._file.write(b"\n")


class ParquetWriter:
    """Kept columns have the types that they had in the first file."""

    def __init__(self, file: BinaryIO):
        self._file = file
        self._writer: pq.ParquetWriter | None = None
        self._waiting: list[pa.Table] = []
        self._bytes = 0

    def write(self, table: pa.Table) -> None:
        self._writer = self._writer or pq.ParquetWriter(
            self._file, table.schema, compression="zstd", write_page_checksum=True
        )
        try:
            self._waiting.append(table.cast(self._writer.schema))
        except (pa.ArrowException, ValueError) as error:
            message = f"A kept column's name or type differs from file to file ({error})."
            raise InputError(message, field="keep") from None
        self._bytes += table.nbytes
        if self._bytes >= ROW_GROUP_BYTES:
            self._write_group()

    def finish(self) -> None:
        """Also after a failure, or Arrow would later write to a file that has been closed."""
        if self._writer:
            with self._writer:
                self._write_group()

    def _write_group(self) -> None:
        if self._writer and self._waiting:
            self._writer.write_table(pa.concat_tables(self._waiting))
        self._waiting, self._bytes = [], 0


def _spelled(label: Label) -> str:
    return label if isinstance(label, str) else str(label).lower()


def _label_cell(label: Label) -> str:
    """The label as text that no spreadsheet runs as a formula and no terminal obeys."""
    text = printable(_spelled(label))
    is_formula = isinstance(label, str) and text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if is_formula else text


def _float_cells(column: pa.Array) -> pa.Array:
    """The shortest text that reads back as the same number, and as a float."""
    cells = column.cast(pa.string()).fill_null("")
    values = column.to_numpy(zero_copy_only=False)
    if (values == np.floor(values)).any():
        cells = pc.replace_substring_regex(cells, r"^(-?[0-9]+)$", r"\1.0")
    return cells


def _guarded(cells: pa.Array) -> pa.Array:
    formulas = pc.match_substring_regex(cells, _FORMULA)
    if formulas.true_count:
        formulas = pc.and_not(formulas, pc.match_substring_regex(cells, _SIGNED_NUMBER))
        cells = pc.if_else(formulas, pc.binary_join_element_wise("'", cells, ""), cells)
    return cells


def _quoted(cells: pa.Array) -> pa.Array:
    unsafe = pc.match_substring_regex(cells, _NEEDS_QUOTES)
    if not unsafe.true_count:
        return cells
    doubled = pc.replace_substring(cells, '"', '""')
    return pc.if_else(unsafe, pc.binary_join_element_wise('"', doubled, '"', ""), cells)
