"""Which rows a request means, in a few integers that are the same on every machine.

An `Order` permutes a split's chunks and the rows inside each. A `Selection` names spans of
positions in an order. An epoch cuts its order into lanes, and each batch takes the next slice of
every lane: a batch so draws on several chunks, and a worker that serves the same lanes at every
step reads each of their chunks once.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from promise.randomness import Key
from promise.rows.blocks import Array, Split

Span = tuple[int, int]

_LANE_ROWS = 2048
_MOST_LANES = 1024
# Walking one chunk at a time makes SAGA oscillate: it needed twice the epochs on a9a.
_MIXING_LANES = 16
_STEPS_AHEAD = 4


class Selection(NamedTuple):
    """Spans of the order that `key` seeds (None: as stored), and the spans likely to come next."""

    split: Split
    key: Key | None
    spans: tuple[Span, ...]
    ahead: tuple[Span, ...] = ()

    @property
    def rows(self) -> int:
        return sum(stop - start for start, stop in self.spans)

    def divide(self, parts: int) -> list["Selection"]:
        """At most `parts` selections of near-equal size that hold the same rows in turn."""
        rows = self.rows
        cuts = sorted({rows * part // parts for part in range(parts + 1)})
        shares: list[tuple[list[Span], list[Span]]] = [([], []) for _ in cuts[1:]]
        part = taken = 0
        for lane, (start, stop) in enumerate(self.spans):
            while start < stop:
                size = min(stop - start, cuts[part + 1] - taken)
                shares[part][0].append((start, start + size))
                shares[part][1].extend(self.ahead[lane : lane + 1])
                start, taken = start + size, taken + size
                part += taken == cuts[part + 1]
        return [Selection(self.split, self.key, tuple(now), tuple(soon)) for now, soon in shares]


@dataclass(frozen=True)
class Batches:
    """An epoch's batches: as few as `batch_size` allows, and near-equal, so none is tiny."""

    rows: int
    batch_size: int

    def __len__(self) -> int:
        return -(-self.rows // self.batch_size)

    def select(self, key: Key | None, index: int) -> Selection:
        if len(self) == 1:
            return first_rows("train", self.rows)
        ahead = self._spans(index + 1, min(index + 1 + _STEPS_AHEAD, len(self)))
        return Selection("train", key, self._spans(index, index + 1), ahead)

    def _spans(self, first: int, last: int) -> tuple[Span, ...]:
        lanes, steps, spans = _lanes(min(self.batch_size, self.rows)), len(self), []
        for lane in range(lanes):
            start, stop = self.rows * lane // lanes, self.rows * (lane + 1) // lanes
            low, high = (stop - start) * first // steps, (stop - start) * last // steps
            # Odd lanes run backwards, so neighbours need the chunk they share at the same time.
            spans.append((stop - high, stop - low) if lane % 2 else (start + low, start + high))
        return tuple(spans)


def sample(rows: int, size: int, key: Key) -> Selection:
    """`size` distinct training rows from a few chunks, which is fair as the rows lie shuffled."""
    if size >= rows:
        return first_rows("train", rows)
    lanes = max(1, size // _LANE_ROWS)
    starts = [rows * lane // lanes for lane in range(lanes)]
    sizes = [size * (lane + 1) // lanes - size * lane // lanes for lane in range(lanes)]
    if rows < size + lanes:
        starts, sizes = [0], [size]
    return Selection("train", key, tuple((a, a + n) for a, n in zip(starts, sizes, strict=True)))


def first_rows(split: Split, count: int) -> Selection:
    return Selection(split, None, ((0, count),))


def _lanes(size: int) -> int:
    return min(max(1, size // _LANE_ROWS, min(size // _MIXING_LANES, _MIXING_LANES)), _MOST_LANES)


class Order:
    def __init__(self, chunk_sizes: Sequence[int], key: Key | None):
        self._key = key
        self._sizes = np.asarray(chunk_sizes, np.int64)
        self._first_rows = np.cumsum(self._sizes) - self._sizes
        self._chunks = np.arange(len(self._sizes))
        if key is not None:
            np.random.default_rng(key).shuffle(self._chunks)
        self._edges = [0, *np.cumsum(self._sizes[self._chunks]).tolist()]
        self._permutations: dict[int, Array] = {}

    def chunks(self, spans: Sequence[Span]) -> list[int]:
        return [chunk for chunk, _ in groupby(self._ranges(spans), itemgetter(0))]

    def pieces(self, spans: Sequence[Span]) -> Iterator[tuple[int, slice | Array]]:
        """Each of `chunks(spans)`, with the rows to take from it."""
        previous, self._permutations = self._permutations, {}
        for chunk, group in groupby(self._ranges(spans), itemgetter(0)):
            positions = [positions for _, positions in group]
            if self._key is None and len(positions) == 1:
                yield chunk, positions[0]
                continue
            permutation = self._permutations.get(chunk, previous.get(chunk))
            if permutation is None:
                permutation = self._permutation(chunk)
            self._permutations[chunk] = permutation
            yield chunk, np.concatenate([permutation[part] for part in positions])

    def row_numbers(self, spans: Sequence[Span]) -> Array:
        """Where the rows lie in the split as stored."""
        return np.concatenate(
            [
                self._first_rows[chunk]
                + (np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows)
                for chunk, rows in self.pieces(spans)
            ]
        )

    def _permutation(self, chunk: int) -> Array:
        if self._key is None:
            return np.arange(self._sizes[chunk])
        seed = np.random.SeedSequence(self._key, spawn_key=(chunk,))
        return np.random.default_rng(seed).permutation(self._sizes[chunk])

    def _ranges(self, spans: Sequence[Span]) -> Iterator[tuple[int, slice]]:
        for start, stop in spans:
            while start < stop:
                place = bisect_right(self._edges, start) - 1
                edge, end = self._edges[place], min(stop, self._edges[place + 1])
                yield int(self._chunks[place]), slice(start - edge, end - edge)
                start = end


class Orders:
    """A split's orders, the latest few remembered."""

    def __init__(self, chunk_sizes: Sequence[int]):
        self.of = lru_cache(maxsize=3)(lambda key: Order(chunk_sizes, key))
