import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from promise.encoding.frames import coded_frame
from promise.encoding.schema import Schema
from promise.encoding.view import Encoding
from promise.rows.blocks import Rows, concatenate
from promise.rows.memory_source import MemorySource
from promise.rows.summary import Summary

ROWS = 3000


def mixed_table(shops):
    generator = np.random.default_rng(0)
    seconds = generator.integers(3 * 365 * 86_400, size=ROWS)
    return pd.DataFrame(
        {
            "size": np.where(generator.random(ROWS) < 0.2, np.nan, generator.normal(50, 9, ROWS)),
            "shop": [f"s{n}" for n in generator.integers(shops, size=ROWS)],
            "seen": pd.Timestamp("2021-01-01") + pd.to_timedelta(seconds, "s"),
            "same": 7.0,
        }
    )


def fitted(frame, layout, y=None):
    """The encoding, its source, and its training rows in the frame's order."""
    schema, codes, _ = coded_frame(frame, print)
    y = np.random.default_rng(1).normal(size=ROWS) if y is None else y
    numbers = np.arange(float(ROWS))
    store = MemorySource(Rows(codes, y, offset=numbers))
    encoding = Encoding.fit(store, schema, layout)
    source = pickle.loads(pickle.dumps(encoding)).applied_to(store)
    rows = concatenate([source.read("train", n) for n in range(len(source.chunk_sizes("train")))])
    return encoding, source, rows[np.argsort(rows.offset)]


def dense(x):
    return x.toarray() if sparse.issparse(x) else x


@pytest.mark.parametrize(("shops", "layout"), [(5, "one_hot"), (500, "one_hot"), (5, "compact")])
def test_a_saved_schema_encodes_raw_cells_as_training_did(shops, layout):
    frame = mixed_table(shops)
    encoding, source, rows = fitted(frame, layout)
    assert sparse.issparse(rows.x) == source.summary.sparse == (shops == 500)
    schema = Schema.from_json(json.loads(json.dumps(encoding.schema.to_json())))
    as_text = frame.astype({"seen": str}).to_numpy().tolist()
    for raw in (frame[frame.columns[::-1]], as_text):
        np.testing.assert_allclose(dense(schema.encode(raw)), dense(rows.x), atol=1e-12)
    measured = Summary.of(rows)
    np.testing.assert_allclose(source.summary.mean, measured.mean, atol=1e-9)
    np.testing.assert_allclose(source.summary.variance, measured.variance, atol=1e-9)


@pytest.mark.parametrize("shops", [5, 500])
def test_indicators_match_pandas_and_are_never_scaled(shops):
    frame = mixed_table(shops)[["shop", "size"]]
    encoding, source, rows = fitted(frame, "one_hot")
    expected = pd.get_dummies(frame["shop"], prefix="shop", prefix_sep="=")
    assert encoding.schema.names == [*expected, "size", "size is missing"]
    np.testing.assert_array_equal(dense(rows.x)[:, :-2], expected)
    np.testing.assert_array_equal(dense(rows.x)[:, -1], frame["size"].isna())
    assert np.flatnonzero(~source.summary.unscaled).tolist() == [len(expected.columns)]


def test_compact_times_are_plain_and_constants_are_left_out():
    frame = mixed_table(5)[["seen", "same"]]
    encoding, _, rows = fitted(frame, "compact")
    days = ["seen day of month", "seen days to month end"]
    assert encoding.schema.names == ["seen", "seen day", "seen week", "seen year", *days]
    assert "'same'" in encoding.warnings[0]
    seen = frame["seen"].dt
    np.testing.assert_array_equal(np.floor(rows.x[:, 1] * 24 + 1e-9), seen.hour)
    np.testing.assert_allclose(rows.x[:, 2] * 7, seen.day_of_week)
    apart = (rows.x[:, 3] * 365.2425 - seen.day_of_year + 10) % 365.2425 - 10
    assert np.abs(apart).max() < 2


@pytest.mark.parametrize("layout", ["one_hot", "compact"])
def test_an_unseen_level_is_the_mean_of_the_rows(layout):
    encoding, _, rows = fitted(mixed_table(150)[["shop"]], layout)
    with pytest.warns(UserWarning, match="1 cell with an unseen level"):
        (typical,) = dense(encoding.schema.encode([["elsewhere"]]))
    np.testing.assert_allclose(
        typical, dense(rows.x).mean(axis=0), atol=0.01 * (layout == "compact") + 1e-12
    )


def test_plain_numbers_are_left_exactly_as_they_are():
    source = MemorySource(Rows(np.eye(3, dtype=np.float32), np.arange(3.0)))
    for layout in ("one_hot", "compact"):
        assert Encoding.fit(source, Schema.plain(3), layout).applied_to(source) is source
