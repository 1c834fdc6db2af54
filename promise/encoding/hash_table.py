"""Compiled loops that number combinations of keys, look them up, and sum rows by them."""

import numpy as np

from promise.compiler import compiled
from promise.rows.blocks import Array

# The combination, and so the place, of a row with a gap in a key or with a key outside its span.
UNSEEN, OUTSIDE = -1, -2
_CACHED_SLOTS = 2**18
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class HashTable:
    """Numbers up to `capacity` combinations, each below `space`, in order of arrival."""

    def __init__(self, capacity: int, space: int):
        slots = 2 << int(0.75 * capacity + 1).bit_length()
        # With a slot for every possible combination, there is nothing to hash or to compare.
        self._direct = space <= max(slots, _CACHED_SLOTS)
        self._slots = np.zeros(space if self._direct else slots, np.int32)
        self._combinations, self._size = np.empty(capacity, np.int64), 0

    @property
    def combinations(self) -> Array:
        return self._combinations[: self._size]

    @property
    def is_full(self) -> bool:
        return self._size == len(self._combinations)

    def add(self, combinations: Array) -> Array:
        """Their places, which are UNSEEN for those that no longer fit."""
        table = self._slots, self._combinations, self._size
        places, self._size = _probe(combinations, *table, self._direct, True)
        return places

    def find(self, combinations: Array) -> Array:
        return _probe(
            combinations, self._slots, self._combinations, self._size, self._direct, False
        )[0]


@compiled
def _probe(
    combinations: Array, slots: Array, known: Array, size: int, direct: bool, adds: bool
) -> tuple[Array, int]:
    """Linear probing. A slot holds a place plus one, or 0."""
    places, mask = np.empty(len(combinations), np.intp), len(slots) - 1
    for row, combination in enumerate(combinations):
        if combination < 0:
            places[row] = combination
            continue
        slot = combination if direct else _hash(combination) & mask
        while not direct and slots[slot] and known[slots[slot] - 1] != combination:
            slot = (slot + 1) & mask
        if adds and not slots[slot] and size < len(known):
            known[size] = combination
            size += 1
            slots[slot] = size
        places[row] = slots[slot] - 1
    return places, size


@compiled
def _hash(combination: int) -> int:
    mixed = np.uint64(combination) * _GOLDEN
    return np.int64(((mixed ^ (mixed >> np.uint64(32))) * _GOLDEN) >> np.uint64(32))  # type: ignore[return-value]


@compiled
def combine(columns: Array, keys: Array) -> Array:
    """One number for each row's keys, which are its digits. `columns` is (inputs, rows).

    A row of `keys` has the fields of a `Key`. A NaN or an infinity carries on to the end.
    """
    total = np.zeros(columns.shape[1])
    for key in keys:
        codes, origin, step, span, cyclic = columns[int(key[0])], key[1], key[2], key[3], key[4]
        for row in range(len(total)):
            digit = np.floor((codes[row] - origin) / step)
            digit -= cyclic * span * np.floor(digit / span)
            total[row] = total[row] * span + (np.inf if (digit < 0) | (digit >= span) else digit)
    combinations = np.empty(len(total), np.int64)
    for row, value in enumerate(total):
        combinations[row] = int(value) if value < np.inf else OUTSIDE if value > 0 else UNSEEN
    return combinations


@compiled
def add_terms(sums: Array, places: Array, cells: Array, terms: Array) -> None:
    """`sums` is (places, terms, cells), and `terms` is (rows, terms)."""
    for row, place in enumerate(places):
        if place >= 0:
            for term in range(terms.shape[1]):
                sums[place, term, cells[row]] += terms[row, term]


@compiled
def visible_sums(sums: Array, places: Array, cells: Array, visible: Array) -> Array:
    """(terms, rows): the `sums` at each row's place, over the cells that its own may see."""
    found = np.zeros((sums.shape[1], len(places)))
    for row, place in enumerate(places):
        for term in range(sums.shape[1] if place >= 0 else 0):
            for cell in range(sums.shape[2]):
                found[term, row] += sums[place, term, cell] * visible[cells[row], cell]
    return found


@compiled
def sketch_counts(counters: Array, combinations: Array, adds: bool) -> Array:
    """At least how often each was added. Combinations share the counters, which stop at 255."""
    counts, mask = np.zeros(len(combinations), np.uint8), len(counters) - 1
    for row, combination in enumerate(combinations):
        if combination >= 0:
            slot = _hash(combination) & mask
            counters[slot] += adds and counters[slot] < 255
            counts[row] = counters[slot]
    return counts
