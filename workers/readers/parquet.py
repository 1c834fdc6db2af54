"""Parquet files, a batch of rows at a time."""

import re
from collections.abc import Collection, Iterator
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from promise.columns.levels import as_text
from promise.columns.times import is_temporal
from workers.readers.stream import DAMAGE
from workers.readers.table import Batch, Table, batch_of, batch_rows, file_error, row_locator


def parquet_table(name: str, file: Any, folders: str) -> Table:
    """`folders` lead from the source to the file; those like `year=2024` are columns too."""
    try:
        parquet = pq.ParquetFile(
            file, buffer_size=2**18, pre_buffer=False, page_checksum_verification=True
        )
        names = parquet.schema_arrow.names
        pandas = parquet.schema_arrow.pandas_metadata or {}
        index = pandas.get("index_columns", [])
    except (*DAMAGE, ValueError) as error:
        raise file_error(name, f"the Parquet file is truncated or damaged ({error}).") from None
    partitions = {
        key: None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, value in re.findall(r"([^/=]+)=([^/]*)/", folders)
        if key not in names
    }
    done = 0

    def batches(words: Collection[int], unused: Collection[int]) -> Iterator[Batch]:
        nonlocal done
        try:
            for stored in parquet.iter_batches(batch_rows(len(names)), use_threads=False):
                count = len(stored)
                constants = [
                    pa.repeat(pa.scalar(v, pa.string()), count) for v in partitions.values()
                ]
                typed = [*stored.columns, *constants]
                columns = [
                    pa.nulls(count, pa.float64())
                    if column in unused
                    else cells_of(cells, column in words)
                    for column, cells in enumerate(typed)
                ]
                if count:
                    yield batch_of(columns, row_locator(done), typed)
                done += count
        except DAMAGE as error:
            cause = f"the Parquet file is damaged ({error})."
            raise file_error(name, cause, f"after row {done}") from None

    table = Table(
        name,
        len(names) + len(partitions),
        batches,
        names=[*names, *partitions],
        aside={column: title for column, title in enumerate(names) if title in index},
        categorical=_categorical(parquet.schema_arrow, pandas),
        share_read=lambda: done / max(parquet.metadata.num_rows, 1),
    )
    return table


def _categorical(schema: pa.Schema, pandas: dict[str, Any]) -> set[int]:
    """Parquet keeps dictionaries of words only; categories of numbers are in pandas's notes."""
    notes = pandas.get("columns", [])
    noted = {note.get("field_name") for note in notes if note.get("pandas_type") == "categorical"}
    return {
        column
        for column, field in enumerate(schema)
        if field.name in noted or pa.types.is_dictionary(field.type)
    }


def cells_of(cells: pa.Array, as_words: bool) -> pa.Array:
    """A typed column as float64 or as text. Times, and what has no text, stay as they are."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_null)
    if is_temporal(cells):
        return cells
    if any(is_kind(cells.type) for is_kind in kinds) and not as_words:
        return cells.cast(pa.float64(), safe=False)
    try:
        return as_text(cells)
    except pa.ArrowException:
        return cells
