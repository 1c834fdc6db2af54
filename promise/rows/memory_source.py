"""Arrays in memory as a source of rows."""

from collections.abc import Sequence
from functools import reduce

from promise.randomness import Purpose, generator
from promise.rows.blocks import Rows, Split
from promise.rows.summary import Summary

_CHUNK_BYTES = 4 * 2**20


class MemorySource:
    """Holds a shuffled copy, as a store does, so that sorted rows train like any others."""

    def __init__(self, train: Rows, test: Rows | None = None, seed: int = 0):
        self._chunks = {
            "train": _shuffled_chunks(train, seed),
            "test": _shuffled_chunks(test, seed),
        }
        self.summary = reduce(Summary.merge, map(Summary.of, self._chunks["train"]))

    def chunk_sizes(self, split: Split) -> Sequence[int]:
        return [len(chunk) for chunk in self._chunks[split]]

    def read(self, split: Split, chunk: int) -> Rows:
        return self._chunks[split][chunk]


def _shuffled_chunks(rows: Rows | None, seed: int) -> list[Rows]:
    if rows is None or not len(rows):
        return []
    order = generator(seed, Purpose.SHUFFLE).permutation(len(rows))
    height = max(256, _CHUNK_BYTES * len(rows) // rows.nbytes)
    return [rows[order[start : start + height]] for start in range(0, len(rows), height)]
