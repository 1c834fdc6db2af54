"""Shuffle any number of rows in bounded memory.

A row's place is the rank of a hash of its number, so the order depends on nothing but the row
count: not on the file's format, its blocks, or how much memory is used. Rows are spilled into
buckets by the hash's leading bits, and each bucket is then sorted in memory.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
from scipy import sparse

from promise.columns.text import from_utf8, text_table, utf8
from promise.rows.blocks import Array, Rows, concatenate
from promise.rows.hashing import mix
from workers.limits import require_space

BUFFER_BYTES = 32 * 2**20
# A bucket that outgrows this is split again by the next bits of the hash.
BUCKET_BYTES = 64 * 2**20
_BITS = 6

Numbered = tuple[Array, Rows]


class Shuffle:
    def __init__(self, folder: Path, depth: int = 0):
        self._folder, self._depth = folder, depth
        self._buffer: list[Numbered] = []
        self._buffered_bytes = 0
        self._spilled = False

    def add(self, numbers: Array, rows: Rows) -> None:
        self._buffer.append((numbers, rows))
        self._buffered_bytes += rows.nbytes
        if self._buffered_bytes > BUFFER_BYTES:
            self._spill()

    def unordered(self) -> Iterator[Numbered]:
        """All rows with their numbers, as long as `shuffled` has given only its first ones."""
        yield from self._buffer
        for path in sorted(self._folder.glob("*.rows")):
            yield from _load(path)

    def shuffled(self) -> Iterator[Numbered]:
        """All rows with their numbers, in random order. The disk is freed as they go."""
        if not self._spilled:
            if self._buffer:
                yield _sorted(self._buffer)
            return
        self._spill()
        for path in sorted(self._folder.glob("*.rows")):
            if path.stat().st_size <= BUCKET_BYTES or self._depth == 64 // _BITS - 1:
                yield _sorted(list(_load(path)))
            else:
                finer = Shuffle(path.with_suffix(""), self._depth + 1)
                for numbers, rows in _load(path):
                    finer.add(numbers, rows)
                yield from finer.shuffled()
            path.unlink()

    def _spill(self) -> None:
        if not self._buffer:
            return
        self._folder.mkdir(exist_ok=True)
        require_space(self._folder, self._buffered_bytes)
        numbers, rows = _joined(self._buffer)
        self._buffer, self._buffered_bytes, self._spilled = [], 0, True
        leading = mix(numbers) >> np.uint64(64 - _BITS * (self._depth + 1))
        buckets = leading.astype(np.uint8) % 2**_BITS
        groups = np.split(np.argsort(buckets, kind="stable"), np.bincount(buckets).cumsum()[:-1])
        for bucket, members in enumerate(groups):
            if len(members):
                with (self._folder / f"{bucket:02}.rows").open("ab") as file:
                    _save(file, numbers[members], rows[members])


def _joined(blocks: Sequence[Numbered]) -> Numbered:
    numbers, rows = zip(*blocks, strict=True)
    return np.concatenate(numbers), concatenate(rows)


def _sorted(blocks: Sequence[Numbered]) -> Numbered:
    numbers, rows = _joined(blocks)
    order = np.argsort(mix(numbers))
    return numbers[order], rows[order]


def _save(file: BinaryIO, numbers: Array, rows: Rows) -> None:
    """Append a header (rows, columns, sparse entries or -1, which arrays, texts) and raw arrays."""
    x = rows.x
    header = [*x.shape, x.size if sparse.issparse(x) else -1]
    header += [rows.weight is not None, rows.group is not None, rows.time is not None]
    texts = [] if rows.text is None else rows.text.columns
    header += [len(texts)]
    parts = [(header, "i8"), (numbers, "i8"), (rows.y, "f8")]
    parts += [] if rows.weight is None else [(rows.weight, "f8")]
    parts += [] if rows.group is None else [(rows.group, "u8")]
    parts += [] if rows.time is None else [(rows.time, "f8")]
    for letters, ends in map(utf8, texts):
        parts += [(ends, "i8"), (letters, "u1")]
    if isinstance(x, np.ndarray):
        parts += [(x, "f8")]
    else:
        parts += [(x.data, "f8"), (x.indices, "i4"), (x.indptr, "i4")]
    for values, dtype in parts:
        file.write(np.ascontiguousarray(values, dtype).reshape(-1).data)


def _load(path: Path) -> Iterator[Numbered]:
    with path.open("rb") as file:

        def take(count: int, dtype: str) -> Array:
            return np.frombuffer(file.read(count * np.dtype(dtype).itemsize), dtype)

        def take_text(count: int) -> pa.Array:
            ends = take(count + 1, "i8")
            return from_utf8(take(ends[-1], "u1"), ends)

        while len(header := take(7, "i8")):
            count, columns, entries, weighted, grouped, timed, texts = header.tolist()
            numbers, y = take(count, "i8"), take(count, "f8")
            weight = take(count, "f8") if weighted else None
            group = take(count, "u8") if grouped else None
            time = take(count, "f8") if timed else None
            text = text_table([take_text(count) for _ in range(texts)])
            if entries < 0:
                x = take(count * columns, "f8").reshape(count, columns)
            else:
                parts = take(entries, "f8"), take(entries, "i4"), take(count + 1, "i4")
                x = sparse.csr_array(parts, shape=(count, columns))
            yield numbers, Rows(x, y, weight, group=group, time=time, text=text)
