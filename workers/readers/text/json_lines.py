"""JSON Lines: an object for each row, or an array of cells.

A key may first appear on the last line, and a column may mix numbers with words. Arrow's
reader refuses both, so a first pass collects the keys and a second gives the cells as text.
"""

import json
import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from itertools import chain
from typing import IO, Any

import pyarrow as pa

from promise.columns.cells import shown, word_key
from promise.columns.numbers import NumberStyle
from workers.limits import require_space
from workers.readers.table import (
    BATCH_BYTES,
    Batch,
    Reading,
    Table,
    batch_rows,
    cells_by_type,
    file_error,
    require_width,
)
from workers.readers.text.grid import Row, decimal_of, grid_table, spelled
from workers.readers.text.lines import Lines

_ADVICE = 'Write one object on each line, as pandas does with orient="records", lines=True.'
_START = re.compile(
    rb'(?:\s*(?:#|//|```)[^\n]*\n)*[\s\x1e]*(?:\{\s*["}\']|\[\s*(?:[\[{"]|(?:[-\d.]+|true|false|null)\s*,))'
)
_SAMPLE_CELLS = 20_000


def looks_like_json(top: Lines) -> bool:
    return _START.match(top.text) is not None


def json_lines_table(
    name: str, blocks: Iterator[Lines], reading: Reading, cleanup: ExitStack
) -> Table:
    copy = cleanup.enter_context(tempfile.TemporaryFile(dir=reading.scratch))  # noqa: SIM115
    values = _values(name, _copied(blocks, copy, reading))
    first = next(values, None)
    if first is None:
        raise file_error(name, "the file is empty, or has only comments.")
    values = chain([first], values)
    if isinstance(first[1], list):
        return grid_table(name, _array_rows(name, values), reading)
    keys, sample, rows = _Keys(name), list[Any](), 0
    for line, value in values:
        record, rows = _flat(name, line, value), rows + 1
        keys.add(record)
        sample += record.values() if len(sample) < _SAMPLE_CELLS else ()
    only_nested = {*map(type, first[1].values())} in ({dict}, {list}, {dict, list})
    if rows == 1 and only_nested and not reading.known_names:
        raise file_error(name, f"it is one JSON document. {_ADVICE}")
    columns, decimal, size, done = keys.columns(), decimal_of(sample, reading), copy.tell(), 0
    if not columns:
        raise file_error(name, "its objects have no keys.")

    def batches(words: Collection[int], unused: Collection[int]) -> Iterator[Batch]:
        nonlocal done
        copy.seek(0)
        lines, records = [], []
        for line, value in chain(_values(name, copy), [(0, None)]):
            record = {} if value is None else _flat(name, line, value)
            if line and (reading.keep_empty_rows or any(c is not None for c in record.values())):
                lines.append(line)
                records.append(record)
            full = len(records) >= batch_rows(len(columns)) or copy.tell() - done > BATCH_BYTES
            if records and (full or not line):
                gaps, done = pa.nulls(len(records), pa.float64()), copy.tell()
                cells = [
                    gaps if column in unused else _cells(records, spellings, decimal)
                    for column, spellings in enumerate(columns)
                ]
                yield _batch(cells, lines)
                lines, records = [], []

    return Table(
        name,
        len(columns),
        batches,
        names=[spellings[0].strip().encode(errors="replace").decode() for spellings in columns],
        style=NumberStyle(decimal),
        share_read=lambda: done / size,
    )


def _batch(cells: list[pa.Array], lines: list[int]) -> Batch:
    return Batch(*cells_by_type(cells), lambda row: f"line {lines[row]}")


def _copied(blocks: Iterator[Lines], copy: IO[bytes], reading: Reading) -> Iterator[bytes]:
    expected = 1
    for lines in blocks:
        reading.pulse()
        require_space(reading.scratch, len(lines.text))
        text, expected = b"\n" * (lines.first - expected) + lines.text, lines.first + lines.count
        copy.write(text)
        yield from text.split(b"\n")[:-1]


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError("an object has the same key twice")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_distinct, strict=False)


def _values(name: str, lines: Iterator[bytes]) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(lines, 1):
        text = line.decode().strip().removesuffix(",")
        if text and not text.startswith(("#", "//", "```")):
            try:
                yield number, _DECODER.decode(text)
            except (ValueError, RecursionError) as error:
                why = (
                    error.msg.removesuffix(" at")
                    if isinstance(error, json.JSONDecodeError)
                    else error
                )
                cause = f"it is not JSON Lines ({why}). {_ADVICE}"
                raise file_error(name, cause, f"line {number}") from None


def _array_rows(name: str, values: Iterator[tuple[int, Any]]) -> Iterator[Row]:
    width = None
    for line, cells in values:
        if not isinstance(cells, list) or any(isinstance(cell, dict | list) for cell in cells):
            raise file_error(name, f"this JSON is not one row of cells. {_ADVICE}", f"line {line}")
        if len(cells) != (width := width or len(cells)):
            cause = f"the table has {width} columns, but this row has {len(cells)}."
            raise file_error(name, cause, f"line {line}")
        yield line, {column: "" if c is None else c for column, c in enumerate(cells, 1)}


def _flat(name: str, line: int, value: Any) -> dict[str, Any]:
    """The keys of inner objects are joined with dots, as in `user.age`."""
    if not isinstance(value, dict):
        raise file_error(name, f"{shown(value)} is not a JSON object. {_ADVICE}", f"line {line}")
    while dict in map(type, value.values()):
        pairs: list[tuple[str, Any]] = []
        for key, cell in value.items():
            nested = isinstance(cell, dict)
            pairs += [(f"{key}.{k}", c) for k, c in cell.items()] if nested else [(key, cell)]
        if len(value := dict(pairs)) < len(pairs):
            raise file_error(name, "two keys are the same once joined by dots.", f"line {line}")
    return value


class _Keys:
    """Keys that differ only in case or spacing are one column, unless some row has both."""

    def __init__(self, name: str):
        self._name = name
        self._keys: dict[str, str] = {}
        self._filled: set[str] = set()
        self._apart: set[str] = set()

    def add(self, record: dict[str, Any]) -> None:
        if not record.keys() <= self._filled:
            self._keys |= {key: word_key(key) for key in record if key not in self._keys}
            self._filled |= {key for key, cell in record.items() if cell is not None}
            require_width(self._name, len(self._keys))
        if len(set(map(self._keys.get, record))) < len(record):
            self._apart.update(record)

    def columns(self) -> list[list[str]]:
        """Each column's spellings. A null in place of an inner object is no column."""
        objects = {key[: dot.start()] for key in self._keys for dot in re.finditer(r"\.", key)}
        columns: dict[object, list[str]] = {}
        for key, plain in self._keys.items():
            if key in self._filled or key not in objects:
                columns.setdefault((key,) if key in self._apart else plain, []).append(key)
        return list(columns.values())


def _cells(records: list[dict[str, Any]], spellings: list[str], decimal: str) -> pa.Array:
    cells = [record.get(spellings[0]) for record in records]
    for key in spellings[1:]:
        cells = [record.get(key, cell) for record, cell in zip(records, cells, strict=True)]
    if list in map(type, cells):  # As in Parquet, whoever needs the column refuses it.
        lists = (cell if cell is None or isinstance(cell, list) else [cell] for cell in cells)
        return pa.array([c and [*map(json.dumps, c)] for c in lists], pa.list_(pa.string()))
    text = ["" if cell is None else spelled(cell, decimal) for cell in cells]
    try:
        return pa.array(text, pa.string())
    except UnicodeError:  # Half of an emoji, where a text was cut short.
        return pa.array([cell.encode(errors="replace") for cell in text], pa.string())
