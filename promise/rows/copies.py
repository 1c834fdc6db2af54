"""Find rows with equal inputs, and tell copies from rows that repeat by chance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from promise.rows.blocks import Array, Matrix, Rows
from promise.rows.hashing import identifying_values
from promise.rows.keys import KeyTable, Spool, key_counts

# Fewer distinct rows than this are a table of few values, and too few to split by.
_LEAST_DISTINCT = 30
_SETS_EXAMINED = 2**15
# Repeats are put down to chance if their labels differ at this share of the rate for any two rows,
_MIXED_SHARE = 0.25
# or if independent columns would give this share of them.
_PREDICTED_SHARE = 0.5


@dataclass(frozen=True)
class Copies:
    """`sets` has the hashes that repeat, and `count` is the rows that repeat an earlier one."""

    sets: KeyTable
    count: int


def find_copies(records: Spool, sample: Rows) -> Copies | None:
    """`records` have each row's label `y` and the hash of its `inputs`. `sample` is random rows."""
    count, examined = 0, np.empty(0, np.uint64)

    def repeated() -> Iterator[Array]:
        nonlocal count, examined
        for keys, counts in key_counts((block["inputs"] for block in records), records):
            count += int(counts.sum()) - len(keys)
            keys = keys[counts > 1]
            examined = np.r_[examined, keys[: _SETS_EXAMINED - len(examined)]]
            yield keys

    sets, rows = KeyTable(repeated()), records.length
    if not count or rows - count < _LEAST_DISTINCT:
        return None
    if _mixed_share(records, KeyTable([examined])) >= _MIXED_SHARE:
        return None
    by_chance = _chance_repeats(identifying_values(sample), rows) >= _PREDICTED_SHARE * count
    return None if by_chance else Copies(sets, count)


def _mixed_share(records: Spool, sets: KeyTable) -> float:
    """The share of the sets that have several labels, over that of pairs of any rows."""
    low, high = np.full(len(sets) + 1, np.inf), np.full(len(sets) + 1, -np.inf)
    labels = []
    for block in records:
        places, y = sets.find(block["inputs"]), np.ascontiguousarray(block["y"])
        np.minimum.at(low, places, y)
        np.maximum.at(high, places, y)
        labels.append(y[:: 1 + records.length // 2**16].copy())
    counts = np.unique(np.concatenate(labels), return_counts=True)[1]
    spread = 1 - np.square(counts / counts.sum()).sum()
    return float((low < high)[:-1].mean() / spread) if spread else 1.0


def _chance_repeats(sample: Matrix, rows: int) -> float:
    """How many of `rows` would repeat an earlier one if the columns were independent."""
    _, columns, values = sparse.find(sample)
    cells, counts = np.unique(columns + 1j * np.nan_to_num(values, nan=1e300), return_counts=True)
    places = np.unique(cells.real, return_inverse=True)[1]
    size = sample.shape[0]
    zeros = size - np.bincount(places, counts)
    pairs = np.bincount(places, counts * (counts - 1.0)) + zeros * (zeros - 1)
    # The rows that are expected to equal any one row.
    equals = rows * np.prod(pairs / max(size * (size - 1), 1))
    return float(rows * (1 + np.expm1(-equals) / equals)) if equals else 0.0
