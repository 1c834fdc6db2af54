import io
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.workers.tables import assert_holds, stored
from workers.readers.parquet import parquet_table


def saved(table, **options):
    file = io.BytesIO()
    pq.write_table(table, file, **options)
    return file.getvalue()


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_a_duration_is_seconds_in_any_unit(load, unit):
    seconds = [73_372, -90, 400 * 86_400]
    waits = pa.array(seconds, pa.duration("s")).cast(pa.duration(unit))
    assert_holds(load(saved(pa.table({"y": waits, "wait": waits}))), np.c_[seconds, seconds])


def test_fractions_of_a_second_are_the_same_number_in_any_unit():
    ticks = pa.array([1_500_000, 86_400_000_000_123, -7, None], pa.duration("us"))
    content = saved(pa.table({"us": ticks, "ns": ticks.cast(pa.duration("ns"))}))
    (batch,) = parquet_table("", io.BytesIO(content)).batches((), ())
    np.testing.assert_array_equal(batch.numbers[:, 0], batch.numbers[:, 1])
    np.testing.assert_allclose(batch.numbers[:, 0], [1.5, 86_400_000.000123, -7e-6, np.nan], 1e-15)


def test_sparks_times_keep_their_century(load):
    times = [datetime(year, 12, 31, tzinfo=UTC) for year in (1500, 2024, 9999)]
    table = pa.table({"y": [0, 1, 0], "until": times})
    store = load(saved(table, use_deprecated_int96_timestamps=True, store_schema=False))
    np.testing.assert_allclose(np.sort(stored(store).x[:, 0]), [t.timestamp() for t in times])


@pytest.mark.parametrize("kind", ["plain", "repeated", "category"])
def test_memory_is_flat_in_bytes(kind, monkeypatch):
    """The rows would fit one batch, and their text takes 48 MB."""
    monkeypatch.setattr("workers.readers.parquet._MAX_BATCH_BYTES", 2**20)
    rows = np.arange(24_000)
    notes = pd.Series([f"{n if kind == 'plain' else n % 3:<2000}" for n in rows])
    frame = pd.DataFrame(
        {"y": rows, "note": notes.astype("category" if kind == "category" else str)}
    )
    content = frame.to_parquet(compression="zstd")

    def peak(unused):
        before, most, seen = pa.total_allocated_bytes(), 0, []
        for batch in parquet_table("", io.BytesIO(content)).batches((), unused):
            most = max(most, pa.total_allocated_bytes() - before)
            seen += batch.numbers[:, 0].tolist()
        assert seen == rows.tolist()
        return most

    assert peak(unused={1}) < 2e6
    assert peak(unused=()) < 20e6


def test_columns_are_picked_by_place_whatever_their_names():
    columns = [[1], [{"b": 2}], [3], [4], [5]]
    content = saved(pa.table(columns, names=["x", "a", "a.b", "x", "z"]))
    (batch,) = parquet_table("", io.BytesIO(content)).batches((), {0, 1})
    np.testing.assert_array_equal(batch.numbers, [[np.nan, np.nan, 3, 4, 5]])
