"""Split text into terms, and find them in a vocabulary. `model/export/text.py` does the same.

A token is a run of letters and digits, or one symbol or character of a script without spaces. A
term is a token, two in a row, or three single characters in a row. It is known by a 64-bit hash.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse

from promise.columns.text import PLACE_FACTORS, TABLE_SIZE, TOKEN_FACTOR, character_codes, utf8
from promise.compiler import compiled
from promise.rows.blocks import Array

_PIECE_BYTES = 2**17
_ENTRY = np.dtype([("key", "u8"), ("term", "u4"), ("idf", "f4")])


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
        keys, cuts, spans = _join(*_split(piece, own, character_codes(), PLACE_FACTORS), own)
        yield Terms(keys, cuts, spans, piece)
        first = last


class TermIndex:
    """A vocabulary's hashes in order, and where those with the same leading bits begin."""

    def __init__(self, terms: Sequence[str], idf: Array):
        pieces = terms_of(pa.array(terms, pa.large_string()))
        self.keys = np.concatenate([piece.keys[piece.ends[1:] - 1] for piece in pieces])
        order = np.argsort(self.keys)
        self._entries = np.full(len(terms) + 1, np.array((2**64 - 1, 0, 0), _ENTRY))
        self._entries[:-1] = np.rec.fromarrays([self.keys[order], order, idf[order]], dtype=_ENTRY)
        bits = len(terms).bit_length() + 1
        self._shift = np.uint64(64 - bits)
        counts = np.bincount((self.keys >> self._shift).astype(np.intp), minlength=2**bits)
        self._starts = (counts.cumsum() - counts).astype(np.uint32)

    def tf_idf(self, terms: Terms) -> sparse.csr_array:
        """A cell has the idf of each known term in it, once, and a length of 1."""
        found = _find(terms.keys, terms.ends, self._entries, self._starts, self._shift)
        return sparse.csr_array(found, (len(terms.ends) - 1, len(self.keys)))


# These kernels count by adding booleans: no processor can predict where a word ends or is known.
@compiled
def _split(letters: Array, ends: Array, codes: Array, factors: Array) -> tuple[Array, Array, Array]:
    """From place 1, each token's hash, and twice its start plus 1 if it is a single character."""
    tokens, marks = np.empty(len(letters) + 1, np.uint64), np.empty(len(letters) + 1, np.int32)
    cuts, count, key = np.ones(len(ends), np.int64), np.uint64(0), np.uint64(0)
    mark, place = np.int64(0), np.int64(0)
    for cell in range(len(ends) - 1):
        at, end, last = ends[cell], ends[cell + 1], np.int64(0)
        while at < end:
            point, size = np.uint32(letters[np.uint64(at)]), 1
            if point >= 0xC0:
                size = min(2 if point < 0xE0 else 3 if point < 0xF0 else 4, end - at)
                point = np.uint32(point & 0x7F >> size)
                for later in range(at + 1, at + size):
                    point = np.uint32(point << 6 | letters[later] & 0x3F)
            code = np.int64(codes[point]) if point < TABLE_SIZE else -np.int64(point)
            begins = (code < 0) | ((code > 0) & (last <= 0))
            kept = np.int64(begins) - 1
            place = (place + 1) & kept & 63
            key = (key & np.uint64(kept)) + np.uint64(code) * factors[place]
            mark = (mark & kept) | ((2 * at + (code < 0)) & ~kept)
            count += np.uint64(begins)
            tokens[count], marks[count] = key, mark
            at, last = at + size, code
        cuts[cell + 1] = count + np.uint64(1)
    return tokens, marks, cuts


@compiled
def _join(tokens: Array, marks: Array, cuts: Array, ends: Array) -> tuple[Array, Array, Array]:
    keys, spans = np.empty(3 * cuts[-1], np.uint64), np.empty((3 * cuts[-1], 2), np.int32)
    term_ends, count = np.zeros(len(cuts), np.int64), 0
    for cell in range(len(cuts) - 1):
        first, stop, pair, singles = cuts[cell], cuts[cell + 1], np.uint64(0), 0
        for at in range(first, stop):
            end = marks[at + 1] >> 1 if at + 1 < stop else ends[cell + 1]
            singles = (singles + 1) * (marks[at] & 1)
            triple = pair * TOKEN_FACTOR + tokens[at]
            pair = tokens[at - 1] * TOKEN_FACTOR + tokens[at]
            keys[count], spans[count, 0], spans[count, 1] = tokens[at], marks[at] >> 1, end
            count += 1
            if at > first:
                keys[count], spans[count, 0], spans[count, 1] = pair, marks[at - 1] >> 1, end
                count += 1
            if singles >= 3:
                keys[count], spans[count, 0], spans[count, 1] = triple, marks[at - 2] >> 1, end
                count += 1
        term_ends[cell + 1] = count
    return keys[:count], term_ends, spans[:count]


@compiled
def _find(
    keys: Array, ends: Array, entries: Array, starts: Array, shift: np.uint64
) -> tuple[Array, Array, Array]:
    places = np.empty(len(keys), np.uint32)
    for at in range(len(keys)):
        places[at] = starts[keys[at] >> shift]
    for _ in range(2):
        for at in range(len(keys)):
            places[at] += entries[places[at]]["key"] < keys[at]
    values, indices = np.empty(len(keys)), np.empty(len(keys), np.uint32)
    indptr, taken, count = np.zeros(len(ends), np.int32), np.zeros(len(entries), np.bool_), 0
    for cell in range(len(ends) - 1):
        squares = 0.0
        for at in range(ends[cell], ends[cell + 1]):
            place, key = np.uint64(places[at]), keys[at]
            while entries[place]["key"] < key:
                place += np.uint64(1)
            entry = entries[place]
            is_new = (entry["key"] == key) & ~taken[entry["term"]]
            values[count], indices[count] = entry["idf"], entry["term"]
            taken[entry["term"]] |= is_new
            count += is_new
        for at in range(indptr[cell], count):
            taken[indices[at]] = False
            squares += values[at] ** 2
        values[indptr[cell] : count] *= 1 / np.sqrt(squares)
        indptr[cell + 1] = count
    return values[:count], indices[:count].view(np.int32), indptr
