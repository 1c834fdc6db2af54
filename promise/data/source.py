"""Where training reads its rows from."""

from collections.abc import Sequence
from typing import Protocol

from promise.data.rows import Rows, Split
from promise.data.summary import Summary


class RowSource(Protocol):
    """Rows in chunks, the training rows already in random order."""

    @property
    def summary(self) -> Summary:
        """Statistics of the training rows."""

    def chunk_sizes(self, split: Split) -> Sequence[int]:
        """The number of rows in each chunk; empty when the split has none."""

    def read(self, split: Split, chunk: int) -> Rows:
        """One chunk. Threads may call this at the same time."""
