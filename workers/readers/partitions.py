"""Folders such as `year=2024/` as columns of the tables inside them, whatever their format."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from promise.columns.cells import listed, word_key
from workers.readers.table import Batch, Reading, Table
from workers.sources.partitions import Partitions


def with_partitions(table: Table, partitions: Partitions, reading: Reading) -> Table:
    """The new columns follow the table's own, ahead of any that are `blank`."""
    own = {word_key(name) for name in table.names or ()}
    values = {key: value for key, value in partitions.values.items() if word_key(key) not in own}
    if uneven := [key for key in partitions.uneven if word_key(key) not in own]:
        reading.warn(f"Only some files are in folders for {listed(uneven)}, so it is no column.")
    if not values:
        return table
    if table.sparse:
        reading.warn(f"LIBSVM takes no columns from folders, so {listed([*values])} was left out.")
        return table
    if not table.names:
        reading.warn(f"The files have no header, so {listed([*values])} follows their columns.")
    first, count = table.width - table.blank, len(values)

    def inner(columns: Collection[int]) -> set[int]:
        return {c if c < first else c - count for c in columns if not first <= c < first + count}

    def extended(batch: Batch, words: Collection[int]) -> Batch:
        numbers = np.insert(np.asarray(batch.numbers), [first] * count, np.nan, axis=1)
        text = {c if c < first else c + count: cells for c, cells in batch.text.items()}
        added = [pa.repeat(pa.scalar(value, pa.string()), len(batch)) for value in values.values()]
        for column, value in enumerate(values.values(), first):
            # A folder's name has a decimal point even where its files have commas.
            foreign = table.style.decimal != "." and re.fullmatch(r"-?\d+\.\d+", value or "")
            if foreign and column not in words:
                numbers[:, column] = float(foreign[0])
            else:
                text[column] = added[column - first]
        return Batch(numbers, text, batch.locate, batch.stored and [*batch.stored, *added])

    def batches(words: Collection[int], unused: Collection[int]) -> Iterator[Batch]:
        return (extended(batch, words) for batch in table.batches(inner(words), inner(unused)))

    marked = {c for c, key in enumerate(values, first) if key in table.categorical_partitions}
    return replace(
        table,
        width=table.width + count,
        batches=batches,
        names=table.names and [*table.names[:first], *values, *table.names[first:]],
        categorical={*table.categorical, *marked},
    )
