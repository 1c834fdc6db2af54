"""Recognise the row of totals that closes a spreadsheet."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from promise.columns.cells import word_key
from promise.columns.levels import distinct_words
from promise.contract.errors import InputError
from workers.readers.table import Batch

_TOTAL = re.compile(
    r"(?:grand |overall )?(?:totals?|sum)(?: général| general)?:?|"
    r"(?:gesamt|summe|gesamtsumme|gesamtergebnis|totale|totaal|totalt|итого|合計|合计|总计):?"
)


def marking_totals(
    batches: Iterator[Batch], is_level: Callable[[int, str], bool]
) -> Iterator[tuple[Batch, bool]]:
    """Each batch, and whether its last row is the table's totals.

    A word that `is_level` of its column, or that the rows above have too, is data.
    """
    held, rows = None, 0
    try:
        for batch in batches:
            if held is not None:
                yield held, False
            held, rows = batch, rows + len(batch)
    except InputError:
        if held is not None:  # Its own faults come earlier in the file.
            yield held, False
        raise
    if held is not None:
        yield held, rows > 2 and _ends_with_totals(held, is_level)


def _ends_with_totals(batch: Batch, is_level: Callable[[int, str], bool]) -> bool:
    for column, cells in batch.text.items() if isinstance(batch.numbers, np.ndarray) else ():
        if cells.type == pa.string() and (word := (cells[-1].as_py() or "").strip()):
            if _TOTAL.fullmatch(word_key(word[:50])):
                above = map(word_key, distinct_words(cells[:-1])[0])
                return word_key(word) not in above and not is_level(column, word)
            if any(map(str.isalpha, word[:50])):
                return False
    return False
