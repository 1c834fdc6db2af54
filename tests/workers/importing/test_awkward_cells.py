"""Cells that an import must neither merge, nor refuse, nor learn from."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from promise import InputError
from promise.encoding.view import Encoding
from promise.rows.memory_source import MemorySource
from tests.policies import policies
from tests.real_data import real_file
from tests.workers.importing.test_kinds import column_of
from tests.workers.tables import model_schema, stored


@pytest.mark.parametrize(
    "cells",
    [
        [20_000_001, 20_000_002, 91_000_001],
        [0, 20240131, 20240132, 20240201],
        ["0.5", "1234567.01", "1234567.02"],
        ["-1", "0.100000001", "0.100000002"],
        [7, 10**15 + 1, 10**15 + 2],
    ],
)
def test_distinct_numbers_stay_distinct(load, small_blocks, cells):
    store = load(column_of(np.repeat(cells, 300)))
    assert np.unique(stored(store).x).tolist() == [float(cell) for cell in cells]


def test_measurements_still_take_four_bytes(load):
    values = np.random.default_rng(0).normal(size=5000)
    assert stored(load(column_of(values))).x.dtype == np.float32


@pytest.mark.parametrize("form", ["to_csv", "to_parquet"])
def test_codes_too_long_for_float64_are_categories(load, form):
    codes = [10**18 + 1, 10**18 + 2, 2 * 10**18]
    frame = pd.DataFrame({"label": range(30), "code": codes * 10, "mass": [10**18, 10**17] * 15})
    store = load(getattr(frame, form)(index=False))
    assert store.schema.categories == {0: list(map(str, codes))}


def test_rows_of_weight_zero_are_as_if_deleted(load, small_blocks, tmp_path):
    table = policies(900)[["age", "colour", "start", "tier", "weight"]].astype(object)
    junk = pd.DataFrame(
        [["oops", "mauve", "soon", "lead", 0], [1e300, None, "01/02/2024", None, 0]] * 300,
        columns=table.columns,
        index=np.r_[np.full(300, -1), np.linspace(0, 900, 300)],
    )
    mixed = pd.concat([table, junk]).sort_index(kind="stable")
    for split in ({"test_rows": 100}, {"test_fraction": 0.2}):
        clean, dirty = (
            load(rows.to_csv(index=False), label="tier", weight="weight", **split)
            for rows in (table, mixed)
        )
        assert replace(dirty.schema, lowest_label_at=clean.schema.lowest_label_at) == clean.schema
        assert (dirty.warnings, dirty.other_columns) == (clean.warnings, clean.other_columns)
        for part in ("train", "test"):
            np.testing.assert_equal(vars(stored(dirty, part)), vars(stored(clean, part)))


def test_an_error_below_rows_of_weight_zero_has_its_own_line(load):
    with pytest.raises(InputError, match="line 5, column 'x'"):
        load("y,x,w\n1,a,0\n1,1,1\n0,2,1\n1,b,1\n", weight="w")


def test_a_job_warns_of_a_store_that_kept_rows_of_weight_zero(load):
    store = load("y,x,w\n1,1,2\n0,2,1\n1,3,1\n", weight="w")
    assert Encoding.fit(store, store.schema, "one_hot").warnings == ()
    rows = stored(store)
    rows.weight[0] = 0
    (warning,) = Encoding.fit(MemorySource(rows), store.schema, "one_hot").warnings
    assert "Import it again" in warning


@pytest.mark.parametrize("order", [1, -1])
def test_durations_are_seconds_wherever_the_first_long_one_is(load, small_blocks, order):
    seconds = [*range(0, 80_000, 50), 97_775][::order]
    store = load(column_of(f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}" for s in seconds))
    assert (store.schema.times, store.schema.categories) == ((), {})
    assert sorted(stored(store).x[:, 0]) == sorted(seconds)


def test_infinite_values_rank_beyond_every_number(load, small_blocks):
    store = load(column_of(["inf", "-Infinity", *range(2000), "INF", ""]))
    values = np.sort(stored(store).x[:, 0])[:-1]
    assert values[1:-2].tolist() == list(range(2000))
    assert -2000 < values[0] < 0 < 1999 < values[-2] == values[-1] < 4000
    assert store.warnings[0].startswith("3 cells with an infinite value")
    assert model_schema(store).encode([["inf"]])[0, 0] == values[-1]
    with pytest.raises(InputError, match="line 3, column 'y': the value is infinite"):
        load("y,x\n1,1\ninf,2\n")


def test_a_spreadsheets_error_is_a_gap_with_a_warning(load):
    clean = "x,word,day,y\n1,a,2024-01-05,1\n{0},{0},{0},2\n3,#1,2024-01-06,3\n4,a,2024-01-07,{0}\n"
    expected = load(clean.format(""))
    for error in ("#DIV/0!", "#WERT!", "#NAME?"):
        store = load(clean.format(error))
        np.testing.assert_equal(vars(stored(store)), vars(stored(expected)))
        assert store.warnings[0].startswith("3 cells with a spreadsheet's error")
        with pytest.warns(UserWarning, match="spreadsheet's error"):
            found = model_schema(store).encode([[error] * 3])
        np.testing.assert_array_equal(found, model_schema(store).encode([[""] * 3]))


@pytest.mark.parametrize("order", [1, -1])
def test_a_test_file_may_spell_booleans_another_way(load, tmp_path, order):
    first, second = ["y,x\nFalse,True\nTrue,False\n", "y,x\n0,1\n1,0\n"][::order]
    (tmp_path / "test.csv").write_text(second)
    store = load(first, test_source=tmp_path / "test.csv")
    train, test = (
        {*zip(r.y, r.x[:, 0], strict=True)} for r in map(stored, [store] * 2, ["train", "test"])
    )
    assert train == test == {(0, 1), (1, 0)}


def test_two_columns_of_one_name_are_named_as_pandas_names_them(load, tmp_path):
    (path := tmp_path / "twice.csv").write_text("y,x,x,x.1\n0,1,2,3\n1,4,5,6\n")
    store = load(path, test_source=path)
    frame = pd.read_csv(path)
    assert store.schema.input_names == list(frame)[1:]
    assert "'x.2'" in store.warnings[0]
    for rows in (frame.iloc[:, ::-1], frame.set_axis(["y", "x", "x", "x.1"], axis=1)):
        assert store.schema.encode(rows).tolist() == [[1, 2, 3], [4, 5, 6]]
    with pytest.raises(InputError, match="More than one column is called 'x'"):
        load("y,x\n0,1\n").schema.encode(frame.set_axis(["y", "x", "x", "z"], axis=1))


@pytest.mark.parametrize("order", [1, -1])
def test_a_rare_word_among_numbers_stored_as_text_makes_them_codes(load, small_blocks, order):
    codes = [*(f"{250 + n % 90}.8" for n in range(3000)), "V42"][::order]
    frame = pd.DataFrame({"label": np.arange(3001) % 2, "code": codes, "amount": "12"})
    store = load(frame.to_parquet())
    assert store.schema.categories == {0: sorted(set(codes))}
    assert "'code' are categories" in store.warnings[0]


def test_diagnosis_codes_in_a_public_table(load):
    frame = pd.read_parquet(real_file("tables/readmission.parquet"))[:3000]
    schema = load(frame.to_parquet(), label=frame.columns[-1]).schema
    assert {"diag_1", "diag_2", "diag_3"} <= {schema.name(column) for column in schema.categories}
