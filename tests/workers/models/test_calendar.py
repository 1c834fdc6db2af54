"""The local clock and the days of the month, from a file to a prediction."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from onnx import TensorProto

from promise.columns.cells import CellError
from promise.columns.times import TimeStyle
from promise.encoding.recipes import Time
from promise.encoding.schema import Schema
from promise.model.export.columns import encode
from promise.model.export.graph import Graph
from tests.policies import run_onnx
from tests.workers.tables import model_schema, stored

SUMMER = pd.date_range("2023-06-15", periods=900, freq="h", tz="Europe/Berlin")
WINTER = pd.date_range("2023-10-28", periods=72, freq="h", tz="Europe/Berlin")
SPELLINGS = {
    "zoned": lambda times: times,
    "iso": lambda times: [time.isoformat() for time in times],
    "named": lambda times: times.strftime("%d %b %Y %H:%M %Z"),
    "objects": lambda times: np.array([datetime.fromisoformat(str(t)) for t in times], object),
}


def seconds(times):
    return (times.tz_localize(None) - pd.Timestamp(0)).total_seconds().to_numpy()


def daily(times):
    return pd.DataFrame({"at": times, "y": 10 * np.sin(times.hour * np.pi / 12)})


@pytest.fixture(scope="module")
def summer_model(trained):
    return trained("y", daily(SUMMER), loss="squared", l2=0).model


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("rows", [slice(None), slice(22, 32)])
def test_a_summer_model_follows_the_clock_into_winter(summer_model, spelling, rows):
    cells = SPELLINGS[spelling](WINTER[rows])
    table = pd.DataFrame({"at": cells}) if spelling == "zoned" else [[cell] for cell in cells]
    assert summer_model.predict(table) == pytest.approx(daily(WINTER[rows]).y.to_numpy(), abs=0.05)


def test_a_released_schema_reads_instants(summer_model):
    saved = summer_model.schema.to_json()
    del saved["local_times"]
    released, rows = Schema.from_json(saved), [["2023-11-01 12:00+01:00"], ["2023-11-01 11:00Z"]]
    assert np.ptp(released.encode(rows), axis=0).max() == 0
    assert np.ptp(summer_model.schema.encode(rows), axis=0).max() > 0


@pytest.mark.parametrize("spelling", ["zoned", "iso", "named"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "UTC"])
def test_an_import_stores_the_clock_and_notes_a_column_in_utc(load, tmp_path, spelling, zone):
    times = WINTER.tz_convert(zone)
    table = pd.DataFrame({"at": SPELLINGS[spelling](times), "y": np.arange(len(times))})
    table.to_parquet(tmp_path / "rows.parquet")
    store = load(tmp_path / "rows.parquet", label="y")
    rows = stored(store)
    np.testing.assert_array_equal(rows.x[np.argsort(rows.y), 0], seconds(times))
    assert store.schema.local_times == (() if zone == "UTC" else (0,))


def test_a_split_by_time_goes_by_the_instant(load, small_blocks):
    instants = pd.date_range("2024-01-01", periods=1000, freq="min", tz="UTC")
    cells = [t.tz_convert(("Asia/Tokyo", "America/Lima")[t.minute % 2]) for t in instants]
    text = pd.DataFrame({"at": cells, "y": range(1000)}).to_csv(index=False)
    store = load(text, label="y", time="at", test_fraction=0.2)
    assert stored(store).y.max() < stored(store, "test").y.min()


def test_an_unknown_zone_is_named():
    with pytest.raises(CellError, match="Mars/Olympus"):
        TimeStyle().read(pa.array([0], pa.timestamp("s", "Mars/Olympus")))


def test_days_of_the_month_agree_with_pandas_in_python_and_onnx():
    times = pd.date_range("1895-01-01", "2105-01-01", freq="23h")
    recipe = Time(0.0, (), flag=True, month_days=True)
    codes = np.r_[seconds(times), np.nan]
    days = np.c_[times.day, times.days_in_month - times.day, 0 * times.day]
    expected = np.vstack([days, [16, 15, 1]])
    np.testing.assert_array_equal(recipe.apply(codes)[:, 1:], expected)
    graph, schema = Graph(["at"]), replace(Schema.plain(1), times=(0,), recipes={0: recipe})
    graph.input("at", TensorProto.DOUBLE)
    graph.output("x", encode(graph, schema, ["at"]).dense(), TensorProto.DOUBLE, recipe.width)
    found = run_onnx(graph.finished("0", {}), pd.DataFrame({"at": codes}))["x"]
    np.testing.assert_array_equal(found[:, 1:], expected)


@pytest.mark.parametrize(
    ("freq", "count", "used"),
    [("D", 120, True), ("D", 60, False), ("MS", 60, False), ("ME", 60, False)],
)
def test_days_of_the_month_are_used_where_they_recur(load, freq, count, used):
    dates = pd.date_range("2021-01-01", periods=count, freq=freq)
    store = load(pd.DataFrame({"at": dates, "y": range(count)}).to_csv(index=False), label="y")
    assert ("at days to month end" in model_schema(store, "compact").names) == used
