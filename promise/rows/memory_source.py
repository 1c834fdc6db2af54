"""Arrays in memory as a source of rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from promise.randomness import Purpose, generator
from promise.rows.blocks import Rows, Split
from promise.rows.split_rules import SplitRequest
from promise.rows.splitter import Splitter
from promise.rows.summary import Summary

_CHUNK_BYTES = 4 * 2**20
_SAMPLE_ROWS = 2_000


class MemorySource:
    """Holds a shuffled copy, as a store does, so that sorted rows train like any others."""

    def __init__(self, train: Rows, test: Rows | None = None, seed: int = 0):
        self._chunks = {
            "train": _shuffled_chunks(train, seed),
            "test": _shuffled_chunks(test, seed),
        }
        self.summary = reduce(Summary.merge, map(Summary.of, self._chunks["train"]))

    @classmethod
    def with_policy(cls, train: Rows, seed: int, warn: Callable[[str], None]) -> "MemorySource":
        """Validates as an import would: by the rows' group keys and times, or else by copies."""
        source = cls(train, seed=seed)
        chunks = source._chunks["train"]
        ends = np.cumsum([len(chunk) for chunk in chunks])[:-1]
        blocks = list(zip(np.split(np.arange(len(train)), ends), chunks, strict=True))
        request = SplitRequest(
            {"train": len(train), "test": 0},
            group=None if train.group is None else "`groups`",
            time=None if train.time is None else "`time`",
        )
        splitter = Splitter(request, blocks, chunks[0][:_SAMPLE_ROWS], warn)
        chunks[:] = [splitter.split(*block)[1] for block in blocks]
        source.summary = replace(source.summary, policy=splitter.policy)
        return source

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
