"""Small tables to import, and ways to look at what was stored."""

import numpy as np
from scipy import sparse

from promise.encoding.view import Encoding
from promise.rows.blocks import concatenate

NAMES = ["label", "mass", "energy", "count"]


def events(rows=40, seed=0):
    """The label, and then three columns that text spells exactly."""
    generator = np.random.default_rng(seed)
    return np.column_stack(
        [
            generator.integers(2, size=rows),
            generator.normal(size=rows).round(4),
            generator.uniform(1, 9e6, size=rows).round(2),
            generator.integers(1, 5000, size=rows),
        ]
    )


def text(table, separator=",", header=True, spell=lambda value: f"{value:.10g}", end="\n"):
    lines = [NAMES] * header + [map(spell, row) for row in table]
    return "".join(separator.join(line) + end for line in lines)


def libsvm(table, base=1):
    return "".join(
        f"{row[0]:g} " + " ".join(f"{n}:{v:.10g}" for n, v in enumerate(row[1:], base) if v) + "\n"
        for row in table
    )


def stored(store, split="train"):
    return concatenate([store.read(split, n) for n in range(len(store.chunk_sizes(split)))])


def encoded(store, layout="one_hot"):
    """The rows that a job sees."""
    return Encoding.fit(store, store.schema, layout).applied_to(store)


def model_schema(store, layout="one_hot"):
    return Encoding.fit(store, store.schema, layout).schema


def as_table(store, split="train"):
    rows = stored(encoded(store), split)
    return np.column_stack([rows.y, rows.x.toarray() if sparse.issparse(rows.x) else rows.x])


def assert_holds(store, table, split="train"):
    """The store has exactly these rows (label first), in any order, to float32's precision."""
    found, expected = (np.asarray(t, np.float32).tolist() for t in (as_table(store, split), table))
    assert sorted(found) == sorted(expected)
