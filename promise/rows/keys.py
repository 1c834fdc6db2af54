"""Keep, count and look up any number of 64-bit hashes in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np

from promise.rows.blocks import Array

BLOCK_RECORDS = 2**18
MAX_TABLE_KEYS = 2**21
_SPOOL_BYTES = 4 * 2**20
_LAST_KEY = np.uint64(2**64 - 1)
_COUNTED = np.dtype([("key", "u8"), ("count", "u4")])


class Spool:
    """Records that move to a file in `folder`, if there is one, once they are many."""

    def __init__(self, dtype: Any, folder: Path | None):
        self.dtype, self.folder, self.length = np.dtype(dtype), folder, 0
        limit, where = (_SPOOL_BYTES, str(folder)) if folder else (0, None)
        self._file = SpooledTemporaryFile(limit, dir=where)  # noqa: SIM115

    def append(self, records: Array) -> None:
        self._file.seek(self.length * self.dtype.itemsize)
        self._file.write(records.tobytes())
        self.length += len(records)

    def read(self, start: int, stop: int) -> Array:
        self._file.seek(start * self.dtype.itemsize)
        return np.frombuffer(self._file.read((stop - start) * self.dtype.itemsize), self.dtype)

    def amend(self, field: str, change: Callable[[Array], Array]) -> None:
        for start in range(0, self.length, BLOCK_RECORDS):
            records = self.read(start, start + BLOCK_RECORDS).copy()
            records[field] = change(records[field])
            self._file.seek(start * self.dtype.itemsize)
            self._file.write(records.tobytes())

    def __iter__(self) -> Iterator[Array]:
        for start in range(0, self.length, BLOCK_RECORDS):
            yield self.read(start, start + BLOCK_RECORDS)

    def close(self) -> None:
        self._file.close()


def key_counts(blocks: Iterable[Array], like: Spool) -> Iterator[tuple[Array, Array]]:
    """The distinct keys in order, a range at a time, and how often each occurs.

    An external merge sort of at most as many keys as `like` has records. Keys that differ only in
    their last bit share a range.
    """
    ranges = min(1 + like.length // BLOCK_RECORDS, 1024)
    edges = np.array([(2**63 * part // ranges) * 2 for part in range(ranges)], np.uint64)
    runs, starts = Spool(_COUNTED, like.folder), []
    try:
        for block in blocks:
            keys, counts = np.unique(block, return_counts=True)
            starts.append(runs.length + np.r_[np.searchsorted(keys, edges), len(keys)])
            runs.append(np.rec.fromarrays([keys, counts], dtype=_COUNTED))
        for lows, highs in pairwise(np.transpose(starts)):
            parts = map(runs.read, lows.tolist(), highs.tolist())
            records = np.concatenate(list(parts))
            keys, counts = np.unique(records["key"], return_counts=True)
            several = records[records["count"] > 1]
            np.add.at(counts, np.searchsorted(keys, several["key"]), several["count"] - np.int64(1))
            yield keys, counts
    finally:
        runs.close()


def shared_rows(blocks: Iterable[tuple[Array, Array]], like: Spool) -> int:
    """How many marked rows have the key of an unmarked one. A block is its keys and marks."""
    one = np.uint64(1)
    marked = ((keys & ~one) | marks for keys, marks in blocks)
    return sum(
        int(counts[1:][np.diff(keys >> one) == 0].sum())
        for keys, counts in key_counts(marked, like)
    )


class KeyTable:
    """Numbers keys in their order. Of too many, those with the same leading bits share a number."""

    def __init__(self, ordered: Iterable[Array]):
        parts, size, self._mask = [np.empty(0, np.uint64)], 0, _LAST_KEY
        for keys in ordered:
            parts.append(_distinct(keys & self._mask))
            size += len(parts[-1])
            if size > MAX_TABLE_KEYS and self._mask == _LAST_KEY:
                self._mask = ~(_LAST_KEY >> np.uint64(MAX_TABLE_KEYS.bit_length() - 1))
                parts = [_distinct(part & self._mask) for part in parts]
        self._keys = np.append(_distinct(np.concatenate(parts)), _LAST_KEY)
        # Hashes lie evenly, so their leading bits all but give their place.
        bits = len(self._keys).bit_length()
        self._shift = np.uint64(64 - bits)
        counts = np.bincount((self._keys >> self._shift).astype(np.intp), minlength=2**bits)
        self._starts = (counts.cumsum() - counts).astype(np.int32)

    def __len__(self) -> int:
        return len(self._keys) - 1

    def find(self, keys: Array) -> Array:
        """Each key's number, or the table's length if it has none."""
        keys = keys & self._mask
        places = self._starts.take((keys >> self._shift).astype(np.intp)).astype(np.intp)
        behind = np.flatnonzero(self._keys.take(places) < keys)
        while len(behind):
            places[behind] += 1
            behind = behind[self._keys.take(places[behind]) < keys[behind]]
        return np.where(self._keys.take(places) == keys, places, len(self))


def _distinct(ordered: Array) -> Array:
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]][: len(ordered)]]
