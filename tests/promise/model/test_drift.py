"""Drift on simulated tables: what is named, what is not, and what it costs."""

import io
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse

import promise
from promise.columns.remarks import CellCount
from promise.encoding.schema import Schema
from promise.model.drift import monitor, profile
from promise.model.drift.profile import Profile
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from tests.promise.problems import fit


def orders(rows, seed, start="2024-01-01"):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "height": rng.normal(170, 10, rows),
            "change": rng.normal(size=rows),
            "price": rng.lognormal(3, 1.5, rows).round(2),
            "refund": rng.exponential(30, rows) * (rng.random(rows) < 0.06),
            "member": rng.integers(2, size=rows),
            "weight": np.where(rng.random(rows) < 0.96, np.nan, rng.normal(70, 9, rows)),
            "colour": rng.choice(["red", "green", "blue", ""], rows, p=[0.6, 0.28, 0.02, 0.1]),
            "shop": [f"shop {n}" for n in rng.zipf(1.5, rows) % 900],
            "placed": pd.Timestamp(start) + pd.to_timedelta(rng.integers(90, size=rows), "D"),
        }
    )


@pytest.fixture(scope="module")
def estimator():
    x = orders(3000, 0)
    return promise.PromiseRegressor(l2=0.1).fit(x, x["change"] + x["member"])


@pytest.fixture(scope="module")
def model(estimator):
    return promise.load_model(io.BytesIO(estimator._model.to_bytes()))


def column(drift, name):
    return next(entry for entry in drift.columns if entry.name == name)


@pytest.mark.parametrize("rows", [1, 50, 200, 5000])
def test_rows_like_the_training_rows_have_not_drifted(model, rows):
    assert [model.drift(orders(rows, seed)).drifted for seed in range(1, 16)] == [[]] * 15


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("height", lambda cells: cells / 2.54, "100% of its cells are below"),
        ("change", lambda cells: cells * 1.61, "in training"),
        ("price", lambda cells: cells * 100, "far outside the training range"),
        ("refund", lambda cells: cells / 100, "in training"),
        ("refund", lambda cells: cells * 0, "in training"),
        ("member", lambda cells: cells * 2, "above 1, against 0%"),
        ("height", lambda cells: np.nan, "100% of its cells are missing, against 0%"),
        ("weight", lambda cells: np.nan, "100% of its cells are missing, against 9"),
        ("colour", lambda cells: "", "100% of its cells are missing"),
        ("shop", lambda cells: "", "100% of its cells are missing"),
        ("placed", lambda cells: pd.NaT, "100% of its cells are missing"),
        ("placed", lambda cells: pd.Timestamp(0), "such as 1970-01-01"),
        ("colour", lambda cells: cells.replace("red", "rouge"), "such as 'rouge'"),
        ("colour", lambda cells: cells.replace("blue", "bleu"), "0% of its cells are 'blue'"),
        ("colour", lambda cells: cells.replace("red", "green"), "'green', against 2"),
        ("shop", lambda cells: cells.replace("shop 3", "third"), "0% of its cells are 'shop 3'"),
    ],
)
def test_the_spoiled_column_is_named_and_no_other(model, name, spoil, words):
    rows = orders(3000, 1)
    drift = model.drift(rows.assign(**{name: spoil(rows[name])}))
    assert drift.drifted == [name]
    (warning,) = drift.warnings
    assert warning.startswith(f"Column '{name}' has drifted: ")
    assert words in warning
    for entry in drift.columns:
        assert sum(share.training for share in entry.shares) == approx(1)
        assert sum(share.new for share in entry.shares) == approx(1)


def test_a_small_change_is_no_drift_however_certain_and_nor_is_time_moving_on(model):
    rows = orders(30_000, 1, start="2031-06-01")
    drift = model.drift(rows.assign(change=rows["change"] + 0.2))
    assert drift.drifted == []
    # The index of a shift by d standard deviations is d^2.
    assert column(drift, "change").score == approx(0.04, abs=0.02)


def test_a_numeric_time_column_may_move_on_but_not_change_its_unit():
    days = 19_000 + np.arange(400.0)[:, None]
    source = MemorySource(Rows(days, np.sin(days[:, 0])))
    schema = Schema(1, time=0)
    model = replace(
        fit(days, np.sin(days[:, 0]), epochs=1).model, profile=Profile.of(source, schema)
    )
    assert model.drift(days + 2000).drifted == []
    assert model.drift(days * 86_400).drifted == ["x0"]


def test_a_few_rows_show_only_cells_far_outside_the_range(model):
    rows = orders(10, 1).assign(colour="blue", change=2.5)
    rows.loc[4, "height"] = 1.8
    drift = model.drift(rows)
    assert drift.drifted == []
    assert [(entry.name, entry.outside) for entry in drift.columns if entry.changes] == [
        ("height", 1)
    ]
    assert "such as 1.8" in drift.warnings[0]
    assert "Under 50 rows" in drift.limitations[0]


def test_float32_training_rows_match_their_float64_spelling():
    x = np.random.default_rng(0).choice([0.1, 0.7, 1.3], (500, 2))
    x[:, 1] = 0.3
    model = fit(x.astype(np.float32), x[:, 0] + np.arange(500) % 2, epochs=1).model
    assert [entry.score for entry in model.drift(x).columns] == [0, 0]


def test_a_long_sorted_stream_is_counted_evenly_in_flat_memory(monkeypatch):
    monkeypatch.setattr(monitor, "_ROWS_BINNED", 5000)
    x = np.random.default_rng(0).random((2000, 3))
    watching, unseen = fit(x, x[:, 0], epochs=1).model.monitor(), CellCount("")
    tracemalloc.start()
    for step in range(200):
        watching.add((step + x) / 200, unseen)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * x.nbytes
    drift = watching.drift()
    assert (drift.rows, drift.warnings) == (400_000, [])
    assert max(entry.score for entry in drift.columns) < 0.01


def test_of_a_wide_sparse_table_the_fullest_columns_are_checked(monkeypatch):
    monkeypatch.setattr(profile, "MAX_COLUMNS", 5)
    rng = np.random.default_rng(0)
    x = rng.random((2, 600, 40)) * (rng.random((2, 600, 40)) < np.linspace(0, 0.6, 40) ** 2)
    model = fit(sparse.csr_array(x[0]), x[0, :, -1], epochs=1).model
    x[1, :, -1] *= 10
    drift = model.drift(sparse.csr_array(x[1]))
    assert (drift.drifted, len(drift.columns)) == (["x39"], 5)
    assert drift.limitations == ["Only the 5 fullest of the 40 columns are checked."]


def test_the_profile_is_small_and_survives_a_pickle(estimator, model):
    bare = replace(model, profile=None)
    assert len(model.to_bytes()) - len(bare.to_bytes()) < 400 * model.schema.inputs
    rows = orders(500, 1).assign(height=1.7)
    assert pickle.loads(pickle.dumps(estimator)).drift(rows) == model.drift(rows)


def test_a_model_with_no_profile_says_so(model):
    with pytest.raises(promise.InputError, match="no profile") as raised:
        replace(model, profile=None).drift(orders(5, 1))
    assert raised.value.code == "no_profile"
