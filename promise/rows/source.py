"""Where training reads its rows from."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Protocol

from promise.rows.blocks import Rows, Split, concatenate
from promise.rows.summary import Summary

_SAMPLE_ROWS, _SAMPLE_VALUES, _SAMPLE_TEXT_BYTES = 50_000, 2_000_000, 2**25


class RowSource(Protocol):
    """Rows in chunks, the training rows already in random order."""

    @property
    def summary(self) -> Summary:
        """Statistics of the training rows."""

    def chunk_sizes(self, split: Split) -> Sequence[int]:
        """The number of rows in each chunk; empty when the split has none."""

    def read(self, split: Split, chunk: int) -> Rows:
        """One chunk. Threads may call this at the same time."""


class SourceWrapper:
    """Another source's chunks, which a subclass changes as it reads them."""

    def __init__(self, source: RowSource, summary: Summary):
        self._source, self.summary = source, summary
        self._first_rows = list(accumulate(source.chunk_sizes("train"), initial=0))

    def chunk_sizes(self, split: Split) -> Sequence[int]:
        return self._source.chunk_sizes(split)


def first_chunks(source: RowSource, rows: int) -> Iterator[Rows]:
    """The training chunks that hold the first `rows` rows."""
    for chunk, size in enumerate(source.chunk_sizes("train")):
        if rows <= 0:
            return
        yield source.read("train", chunk)
        rows -= size


def first_rows(source: RowSource) -> Rows:
    """A random sample of the training rows that takes little time and memory."""
    summary = source.summary
    rows = min(_SAMPLE_ROWS, 1 + _SAMPLE_VALUES * summary.rows // max(summary.nonzeros, 1))
    chunks, size = [], 0
    for chunk in first_chunks(source, rows):
        chunks.append(chunk)
        if chunk.text is not None and (size := size + chunk.text.nbytes) > _SAMPLE_TEXT_BYTES:
            break
    return concatenate(chunks)[:rows]
