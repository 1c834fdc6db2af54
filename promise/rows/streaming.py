"""Rows of a selection, through a bounded cache of chunks that reads ahead of need."""

import math
import sys
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice

from promise.rows.blocks import Rows, Split, concatenate
from promise.rows.sampling import Orders, Selection
from promise.rows.source import RowSource

CACHE_BYTES = 64 * 2**20
# Most test rows are read just once, for a run's last point.
_TEST_CACHE_SHARE = 1 / 8
_BLOCK_BYTES = 4 * 2**20
# A sample drawn by weight has a span for nearly every row, and must not be read all at once.
_MOST_SPANS = 16
_READERS = 2


class RowStream:
    """The cache outgrows `CACHE_BYTES` to read no chunk twice, but never `room_bytes`."""

    def __init__(self, source: RowSource, split: Split, room_bytes: float = math.inf):
        self._source = source
        self._room_bytes = room_bytes
        self._block_bytes = min(_BLOCK_BYTES, room_bytes / 32)
        self._split = split
        self._orders = Orders(source.chunk_sizes(split))
        self._cache: OrderedDict[int, Future[Rows]] = OrderedDict()
        self._readers = ThreadPoolExecutor(_READERS, thread_name_prefix="promise-read")
        self._chunk_bytes = 0

    def blocks(self, selection: Selection) -> Iterator[Rows]:
        """The selection's rows in turn, a few megabytes at a time however many they are."""
        order = self._orders.of(selection.key)
        needed = order.chunks(selection.spans)
        soon = order.chunks(selection.ahead)
        wanted = needed + sorted(set(soon) - set(needed), key=soon.index)
        ahead = 2 * len(selection.ahead or selection.spans[:_MOST_SPANS]) + _READERS
        pieces: list[Rows] = []
        requested = 0
        for place, (chunk, which) in enumerate(order.pieces(selection.spans)):
            window = min(ahead, self._most_chunks())
            for upcoming in wanted[requested : place + window]:
                if upcoming in self._cache or len(self._cache) <= self._most_chunks():
                    self._request(upcoming)
            requested = max(requested, place + window)
            pieces.append(self._read(chunk)[which])
            self._evict(keep=chain(islice(needed, place + 1, None), soon))
            if sum(piece.nbytes for piece in pieces) >= self._block_bytes:
                yield concatenate(pieces)
                pieces = []
        if pieces:
            yield concatenate(pieces)

    def close(self) -> None:
        self._readers.shutdown(wait=False, cancel_futures=True)
        self._cache.clear()

    def _request(self, chunk: int) -> None:
        if chunk in self._cache:
            self._cache.move_to_end(chunk)
        else:
            self._cache[chunk] = self._readers.submit(self._source.read, self._split, chunk)

    def _read(self, chunk: int) -> Rows:
        self._request(chunk)
        rows = self._cache[chunk].result()
        self._chunk_bytes = max(self._chunk_bytes, rows.nbytes, 1)
        return rows

    def _most_chunks(self) -> int:
        """One, until their size is known."""
        if not self._chunk_bytes:
            return 1
        return max(1, int(min(self._room_bytes / self._chunk_bytes, sys.maxsize)))

    def _evict(self, keep: Iterable[int]) -> None:
        most = self._most_chunks()
        usual = int(CACHE_BYTES * (_TEST_CACHE_SHARE if self._split == "test" else 1))
        excess = len(self._cache) - min(usual // self._chunk_bytes, most - 1)
        if excess > 0:
            kept = set(keep)
            for chunk in [chunk for chunk in self._cache if chunk not in kept][:excess]:
                del self._cache[chunk]
        # Lanes are visited in a cycle, so the chunk just used is the last to be needed again.
        while len(self._cache) > most:
            self._cache.popitem()[1].cancel()
