"""Parquet files, a batch of rows at a time. Columns that nobody uses are never decoded."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from workers.readers.stream import DAMAGE
from workers.readers.table import (
    BATCH_BYTES,
    Batch,
    Table,
    batch_rows,
    file_error,
    row_locator,
    typed_batch,
)
from workers.sources.delta import DeltaPart

# The footer does not tell how long the values behind a dictionary are, so text is decoded in
# pieces of at most so many rows.
_PIECE_ROWS = 1_024
_MAX_BATCH_BYTES = 4 * BATCH_BYTES


def parquet_table(name: str, file: Any, delta: DeltaPart | None = None) -> Table:
    try:
        parquet = pq.ParquetFile(
            file,
            buffer_size=2**18,
            pre_buffer=False,
            page_checksum_verification=True,
            # Nanoseconds, the default for Spark's times, wrap around outside 1677 to 2262.
            coerce_int96_timestamp_unit="us",
        )
        schema = parquet.schema_arrow
        pandas = {} if delta else schema.pandas_metadata or {}
        names, places = schema.names, list[int | None](range(len(schema)))
    except (*DAMAGE, ValueError) as error:
        raise file_error(name, f"the Parquet file is truncated or damaged ({error}).") from None
    if delta:
        found = {title: place for place, title in enumerate(names)}
        names, places = delta.schema.names, [found.get(title) for title in delta.stored_names]
    done = 0

    def batches(words: Collection[int], unused: Collection[int]) -> Iterator[Batch]:
        nonlocal done
        used = {c: place for c, place in enumerate(places) if place is not None and c not in unused}
        try:
            for count, arrays in _decoded(parquet, list(used.values()), batch_rows(len(names))):
                read, gaps = dict(zip(used, arrays, strict=True)), pa.nulls(count)
                stored = [read.get(column, gaps) for column in range(len(names))]
                rows = None
                if delta:
                    stored, rows = delta.current(stored, done)
                locate = row_locator(done, rows)
                done += count
                if len(stored[0]):
                    yield typed_batch(stored, words, unused, locate)
        except DAMAGE as error:
            cause = f"the Parquet file is damaged ({error})."
            raise file_error(name, cause, f"after row {done}") from None

    # Parquet keeps dictionaries of words only; categories of numbers are in pandas's notes.
    notes = pandas.get("columns", [])
    noted = {note.get("field_name") for note in notes if note.get("pandas_type") == "categorical"}
    index = pandas.get("index_columns", [])
    return Table(
        name,
        len(names),
        batches,
        names=names,
        aside={column: title for column, title in enumerate(names) if title in index},
        categorical={
            column
            for column, field in enumerate(delta.schema if delta else schema)
            if field.name in noted or pa.types.is_dictionary(field.type)
        },
        categorical_partitions=noted,
        share_read=lambda: done / max(parquet.metadata.num_rows, 1),
    )


def _decoded(
    parquet: pq.ParquetFile, places: Sequence[int], most_rows: int
) -> Iterator[tuple[int, list[pa.Array]]]:
    """The columns at `places`, in batches that are limited both in rows and in bytes."""
    schema = parquet.schema_arrow
    names = [schema.field(place).name for place in places]
    # Arrow selects columns by name, and gives every column of that name.
    repeats = [schema.get_all_field_indices(n).index(p) for n, p in zip(names, places, strict=True)]
    step = most_rows
    if not all(pa.types.is_primitive(schema.field(place).type) for place in places):
        step = min(step, _PIECE_ROWS, _rows_that_fit(parquet.metadata))
    pieces: list[list[pa.Array]] = []
    rows = size = 0
    for piece in parquet.iter_batches(step, columns=list(dict.fromkeys(names)), use_threads=False):
        found = piece.schema.get_all_field_indices
        pieces.append([piece.column(found(n)[k]) for n, k in zip(names, repeats, strict=True)])
        rows, size = rows + len(piece), size + sum(map(_decoded_bytes, pieces[-1]))
        if rows + step > most_rows or size > _MAX_BATCH_BYTES:
            yield rows, _joined(pieces)
            pieces, rows, size = [], 0, 0
    if rows:
        yield rows, _joined(pieces)


def _rows_that_fit(metadata: pq.FileMetaData) -> int:
    groups = (metadata.row_group(number) for number in range(metadata.num_row_groups))
    row_bytes = max((group.total_byte_size / max(group.num_rows, 1) for group in groups), default=1)
    return int(np.ceil(_MAX_BATCH_BYTES / max(row_bytes, 1)))


def _decoded_bytes(cells: pa.Array) -> int:
    words = cells.dictionary_decode().nbytes if pa.types.is_dictionary(cells.type) else 0
    return cells.get_total_buffer_size() + words


def _joined(pieces: list[list[pa.Array]]) -> list[pa.Array]:
    if len(pieces) == 1:
        return pieces[0]
    return [pa.concat_arrays(column) for column in zip(*pieces, strict=True)]
