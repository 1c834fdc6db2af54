"""Split text into terms, and find them in a vocabulary. `model/export/text.py` does the same.

A token is a run of letters and digits, or one symbol or character of a script without spaces. A
term is a token, two in a row, or three single characters in a row. It is known by a 64-bit hash.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from promise.columns.text import PLACE_FACTORS, TABLE_SIZE, TOKEN_FACTOR, character_codes, utf8
from promise.compiler import compiled
from promise.rows.blocks import Array

_PIECE_BYTES = 2**17


class Terms(NamedTuple):
    """Some cells' terms. `ends` cuts them into cells, and `spans` are their places in `letters`."""

    keys: Array
    ends: Array
    spans: Array
    letters: Array


def terms_of(text: pa.Array | pa.ChunkedArray) -> Iterator[Terms]:
    """A few cells at a time, so that they stay in the processor's cache."""
    letters, ends = utf8(text)
    letters.flags.writeable, first = False, 0  # One type of array needs one compilation.
    while first < len(text):
        last = max(int(np.searchsorted(ends, ends[first] + _PIECE_BYTES, "right")) - 1, first + 1)
        piece, own = letters[ends[first] : ends[last]], ends[first : last + 1] - ends[first]
        keys, spans = np.empty(3 * len(piece), np.uint64), np.empty((3 * len(piece), 2), np.int32)
        cuts = _split(piece, own, character_codes(), PLACE_FACTORS, keys, spans)
        yield Terms(keys[: cuts[-1]], cuts, spans[: cuts[-1]], piece)
        first = last


class TermIndex:
    """A vocabulary's hashes in order, and where those with the same leading bits begin."""

    def __init__(self, terms: Sequence[str]):
        pieces = terms_of(pa.array(terms, pa.large_string()))
        self.keys = np.concatenate([piece.keys[piece.ends[1:] - 1] for piece in pieces])
        self._order = np.argsort(self.keys).astype(np.int32)
        self._sorted = self.keys[self._order]
        bits = len(terms).bit_length() + 1
        self._shift = np.uint64(64 - bits)
        leading = (self._sorted >> self._shift).astype(np.intp)
        self._starts = np.r_[0, np.bincount(leading, minlength=2**bits).cumsum()].astype(np.int32)

    def find(self, terms: Terms) -> tuple[Array, Array]:
        """The `indices` and `indptr` of a sparse matrix that has each cell's known terms once."""
        return _find(terms.keys, terms.ends, self._sorted, self._order, self._starts, self._shift)


@compiled
def _split(
    letters: Array, ends: Array, codes: Array, factors: Array, keys: Array, spans: Array
) -> Array:
    cuts, count = np.zeros(len(ends), np.int64), 0
    for cell in range(len(ends) - 1):
        at, end = ends[cell], ends[cell + 1]
        last = pair = np.uint64(0)
        last_start = pair_start = -1
        singles = 0
        while at < end:
            start = at
            code, at = _next_code(letters, at, end, codes)
            if code == 0:
                continue
            key, place = np.uint64(code) * factors[0], 1
            singles = singles + 1 if code < 0 else 0
            while code > 0 and at < end:
                code, after = _next_code(letters, at, end, codes)
                if code > 0:
                    key, place, at = key + np.uint64(code) * factors[place & 63], place + 1, after
            triple, triple_start = pair * TOKEN_FACTOR + key, pair_start
            pair, pair_start = last * TOKEN_FACTOR + key, last_start
            last, last_start = key, start
            keys[count], spans[count, 0], spans[count, 1] = key, start, at
            count += 1
            if pair_start >= 0:
                keys[count], spans[count, 0], spans[count, 1] = pair, pair_start, at
                count += 1
            if singles >= 3:
                keys[count], spans[count, 0], spans[count, 1] = triple, triple_start, at
                count += 1
        cuts[cell + 1] = count
    return cuts


@compiled
def _next_code(letters: Array, at: int, end: int, codes: Array) -> tuple[np.int64, int]:
    """The code of the UTF-8 character at `at`, and where the next one begins."""
    point, size = np.int64(letters[at]), 1
    if point >= 0xC0:
        size = min(2 if point < 0xE0 else 3 if point < 0xF0 else 4, end - at)
        point &= 0x7F >> size
        for place in range(at + 1, at + size):
            point = point << 6 | letters[place] & 0x3F
    return np.int64(codes[point]) if point < TABLE_SIZE else -point, at + size


@compiled
def _find(
    keys: Array, ends: Array, known: Array, order: Array, starts: Array, shift: np.uint64
) -> tuple[Array, Array]:
    indices, indptr = np.empty(len(keys), np.int32), np.zeros(len(ends), np.int32)
    taken, count = np.zeros(len(known), np.bool_), 0
    for cell in range(len(ends) - 1):
        for key in keys[ends[cell] : ends[cell + 1]]:
            leading = np.int64(key >> shift)
            for place in range(starts[leading], starts[leading + 1]):
                if known[place] == key and not taken[order[place]]:
                    indices[count], taken[order[place]] = order[place], True
                    count += 1
        for entry in range(indptr[cell], count):
            taken[indices[entry]] = False
        indptr[cell + 1] = count
    return indices[:count], indptr
