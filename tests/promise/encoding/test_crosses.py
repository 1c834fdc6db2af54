"""Counts, means and crosses of categories, against pandas and the truth of simulated labels."""

import pickle
import tracemalloc
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.linear_model import LogisticRegression

from promise import load_model
from promise.contract.jobs import TrainingSpec
from promise.encoding.crosses import Key, by_column
from promise.encoding.frames import coded_frame
from promise.encoding.target_encoding import TableRequest, Targets, fit_tables
from promise.fitting import backend, target_stage
from promise.fitting.backend import ComputeBackend
from promise.fitting.setup import Setup
from promise.model.export.build import to_onnx
from promise.model.report.build import build_report
from promise.rows import memory_source
from promise.rows.blocks import Rows, concatenate
from promise.rows.memory_source import MemorySource
from promise.rows.source import first_chunks
from promise.training.checkpoint import Checkpoints
from promise.training.observer import Interrupted
from tests.policies import run_onnx
from tests.promise.problems import Recorder, train

AMOUNT = Targets(True, np.empty((0, 0)), None)


def sales(rows=6000, seed=0):
    """The label follows a shop and a product together, and a shop and the hour."""
    rng, truth = np.random.default_rng(seed), np.random.default_rng(99)
    shop, product, size = (rng.integers(levels, size=rows) for levels in (15, 20, 3))
    when = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(30 * 24, size=rows), "h")
    y = (
        truth.normal(size=(15, 20))[shop, product]
        + truth.normal(size=(15, 24))[shop, when.hour] / 2
    )
    frame = pd.DataFrame({"shop": shop, "product": product}).map("n{}".format)
    return frame.assign(when=when, size=size * 1.0), y + 0.2 * rng.normal(size=rows)


def ids(rows, columns, levels):
    codes = np.random.default_rng(0).integers(levels, size=(rows, columns))
    return pd.DataFrame(codes).add_prefix("id").astype("category"), codes


def staged(frame, y, classes=None, observer=None, checkpoints=None, spec=(), **split):
    schema, codes, _ = coded_frame(frame, print)
    rows = Rows(codes, 1.0 * y, offset=None if classes else np.arange(float(len(y))), **split)
    source = MemorySource.with_policy(rows, 0, print) if split else MemorySource(rows)
    spec = TrainingSpec(features="learned", loss="logistic" if classes else "squared", **dict(spec))
    rows = ComputeBackend(source, replace(schema, classes=classes))
    setup = Setup.begin(spec, rows, observer or Recorder())
    return target_stage.with_target_encodings(replace(setup, checkpoints=checkpoints))


def training_matrix(setup):
    """In the frame's order, as a worker makes it."""
    source = pickle.loads(pickle.dumps(setup.views[0])).applied_to(setup.backend.source)
    rows = concatenate(list(first_chunks(source, source.summary.rows)))
    return pd.DataFrame(rows.x[np.argsort(rows.offset)], columns=setup.schema.names)


def crosses(setup):
    return [cross.name(setup.schema.name) for cross in setup.schema.crosses]


@cache
def sales_model():
    frame, y = sales(4000)
    frame.loc[::50, "when"] = pd.NaT
    schema, codes, _ = coded_frame(frame, print)
    spec = TrainingSpec(features={"kind": "learned", "count": 16}, loss="squared")
    return train(spec, MemorySource(Rows(codes, y)), schema=schema).model


@pytest.mark.parametrize("capacity", [2000, 300])
def test_a_table_has_the_other_folds_statistics_of_its_common_combinations(capacity, monkeypatch):
    monkeypatch.setattr(memory_source, "_CHUNK_BYTES", 30_000)
    rng = np.random.default_rng(0)
    source = MemorySource(Rows(np.floor(40 * rng.random((5000, 2)) ** 3), rng.normal(size=5000)))
    rows = concatenate(list(first_chunks(source, 5000)))
    request = TableRequest((Key(0, 0, 1, 40), Key(1, 0, 1, 40)), 3.0, capacity)
    (table,) = fit_tables(source, lambda _: None, [request], AMOUNT, counted=True).crosses
    y, fold = pd.Series((rows.y - rows.y.mean()) / rows.y.std()), np.arange(5000) % 5
    whole, own = y.groupby([*rows.x.T]), y.groupby([*rows.x.T, fold])
    counts, sums = (whole.transform(how) - own.transform(how) for how in ("size", "sum"))
    found = table.apply(by_column(rows.x), fold).astype(float)
    least = counts[found[:, 1] > 0].min()
    assert (least == 1) == (capacity >= whole.ngroups)
    assert min(capacity, whole.ngroups) / 2 < len(table.combinations) <= capacity
    shown = counts >= least
    assert found[:, 0] == approx(shown * sums / (counts + 3), abs=2e-3)
    assert found[:, 1] == approx(shown * np.log1p(1.25 * counts), rel=1e-3)
    counts, new = whole.transform("size"), table.apply(by_column(rows.x)).astype(float)
    assert new[:, 0] == approx((counts >= least) * whole.transform("sum") / (counts + 3), abs=2e-3)


@pytest.mark.slow
def test_ten_million_combinations_fit_in_the_memory_bound():
    size, chunks = 2**16, 160

    def read(split, chunk):
        x = np.arange(chunk * size, (chunk + 1) * size, dtype=float)
        x[:1000] = np.arange(1000)
        return Rows(np.c_[x // 4000, x % 4000], np.cos(x))

    summary = replace(MemorySource(read("train", 0)).summary, rows=size * chunks)
    source = SimpleNamespace(summary=summary, chunk_sizes=lambda _: [size] * chunks, read=read)
    keys, capacity = (Key(0, 0, 1, 4000), Key(1, 0, 1, 4000)), target_stage.SUMS_BYTES // 80
    tracemalloc.start()
    tables = fit_tables(source, lambda _: None, [TableRequest(keys, 1.0, capacity)], AMOUNT, True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6
    means = tables.crosses[0].apply(by_column(read("train", 0).x[:1000]))[:, 0]
    assert np.corrcoef(means, np.cos(np.arange(1000)))[0, 1] > 0.999


def test_the_crosses_that_decide_the_label_are_chosen_and_announced():
    setup = staged(*sales(), observer=(seen := Recorder()))
    assert crosses(setup)[:2] == ["shop x product", "shop x when hour"]
    assert f"Crosses: {'; '.join(crosses(setup))}." in seen.choices
    assert "size" not in seen.choices[0]
    assert {pilot.stage for pilot in seen.pilots} == {"searching crosses", "encoding categories"}


def test_a_triple_is_found_although_none_of_its_pairs_tells_anything():
    frame, codes = ids(12_000, 4, 14)
    assert crosses(staged(frame, codes[:, :3].sum(axis=1) % 14))[0] == "id0 x id1 x id2"


def test_shuffled_labels_get_no_cross():
    frame, y = sales()
    assert not crosses(staged(frame, np.random.default_rng(0).permutation(y)))


def test_useless_ids_leave_the_matrix_as_it_is_without_them():
    (frame, y), seen = sales(), Recorder()
    # A key that tells nothing alone ranks among the ids.
    y += (frame["size"] - 1).to_numpy() * np.cos(
        frame.shop.str[1:].astype(int) * frame["product"].str[1:].astype(int)
    ).to_numpy()
    setup = staged(frame.join(ids(len(y), 100, 500)[0]), y, observer=seen)
    assert setup.schema.names == staged(frame, y).schema.names
    assert "ids tell nothing" in seen.choices[0]


def test_many_categories_share_the_one_hot_columns_and_keep_their_effects():
    frame, codes = ids(6000, 60, 40)
    y = np.random.default_rng(1).normal(size=(60, 40))[range(60), codes].sum(axis=1)
    setup = staged(frame[:5000], y[:5000])
    assert (setup.spec.features.kind, setup.schema.width) == ("learned", 60 * 7)
    coef = np.linalg.lstsq(training_matrix(setup), y[:5000])[0]
    assert np.corrcoef(setup.schema.encode(frame[5000:]) @ coef, y[5000:])[0, 1] > 0.8


@pytest.mark.parametrize("classes", [20, 60])
def test_a_level_tells_its_class_among_many(classes):
    frame, codes = ids(3000, 1, 200)
    setup = staged(frame[:2500], (y := codes[:, 0] % classes)[:2500], list(range(classes)))
    rows = setup.source.read("train", 0)
    line = LogisticRegression(C=100).fit(rows.x, rows.y)
    assert line.score(setup.schema.encode(frame[2500:]), y[2500:]) > 0.99


def test_a_date_is_crossed_unless_later_rows_judge_and_a_later_date_is_typical():
    frame, y = sales(12_000)
    y += 2 * np.cos(frame.when.dt.day * frame.shop.str[1:].astype(int) ** 2).to_numpy()
    setup = staged(frame, y, observer=(seen := Recorder()))
    assert "import the dataset with a time column" in seen.choices[-1]
    later = setup.schema.encode(frame[:5].assign(when=pd.Timestamp("2025-01-01")))
    for name in ("shop x when day mean 1", "shop x when day count"):
        typical = training_matrix(setup)[name].mean()
        assert later[:, setup.schema.names.index(name)] == approx(typical, abs=0.05)
    by_time = staged(frame, y, time=frame.when.to_numpy().astype(float))
    assert "shop x product" in crosses(by_time)
    assert not any(key.is_date for cross in by_time.schema.crosses for key in cross.keys)
    assert not any(name.endswith("count") for name in by_time.schema.names)


def test_a_cross_within_groups_is_not_chosen_when_new_groups_judge():
    frame, y = sales()
    groups = frame.shop.str[1:].astype(np.uint64).to_numpy() + 1
    assert not crosses(staged(frame, y, group=groups))


def test_the_stage_resumes_to_the_same_bits_on_any_number_of_threads(tmp_path, monkeypatch):
    monkeypatch.setattr(target_stage, "SUMS_BYTES", 80 * 400)
    expected, checkpoints = training_matrix(staged(*sales())), Checkpoints(tmp_path, 0)

    class Impatient(Recorder):
        def should_stop(self):
            return any(tmp_path.glob("searches/encoding/tables-*"))

    monkeypatch.setattr(backend, "_MOST_THREADS", 1)
    with pytest.raises(Interrupted):
        staged(*sales(), observer=Impatient(), checkpoints=checkpoints)
    monkeypatch.setattr(target_stage, "search_crosses", None)
    assert training_matrix(staged(*sales(), checkpoints=checkpoints)).equals(expected)


def test_with_no_time_the_first_chunk_stands_for_all_rows(monkeypatch):
    monkeypatch.setattr(memory_source, "_CHUNK_BYTES", 1)
    frame, codes = ids(3000, 2, 1000)
    setup = staged(frame, codes.sum(axis=1), spec={"max_seconds": 1e-9})
    assert not crosses(setup)
    assert 200 < len(setup.views[0].tables[0].combinations) <= 256


def test_a_search_of_an_older_release_keeps_the_encoding_that_it_began_with(tmp_path):
    (frame, codes), checkpoints = ids(2000, 12, 300), Checkpoints(tmp_path, 0)
    (folder := checkpoints.beside("pilot").folder).mkdir(parents=True)
    (folder / "survey.npz").touch()
    y = np.random.default_rng(1).normal(size=2000)
    setup = staged(frame, y, checkpoints=checkpoints)
    x = training_matrix(setup)
    assert x.shape[1] == 12 * 33
    assert abs(np.corrcoef(x["id0 mean 1"], y)[0, 1]) < 0.08
    sums = pd.Series((y - y.mean()) / y.std()).groupby(codes[:, 0])
    expected = sums.transform("sum") / (sums.transform("size") + 20)
    assert setup.schema.encode(frame)[:, 32] == approx(expected.to_numpy(), abs=3e-4)


@pytest.mark.filterwarnings("ignore:.*unseen level")
def test_a_model_with_crosses_predicts_alike_from_its_file_and_in_onnx(tmp_path):
    model, (frame, y) = sales_model(), sales(500, seed=1)
    assert np.std(model.predict(frame) - y) < 0.5 * y.std()
    frame.loc[:20, "shop"], frame.loc[10:30, "when"] = "new", pd.NaT
    frame.loc[40:60, "when"] += pd.Timedelta(days=400)
    frame.loc[70:80, "when"] -= pd.Timedelta(days=30_000)
    model.save(tmp_path / "model.npz")
    np.testing.assert_array_equal(
        load_model(tmp_path / "model.npz").predict(frame), model.predict(frame)
    )
    assert run_onnx(to_onnx(model), frame)["prediction"] == approx(model.predict(frame), abs=1e-4)


def test_importances_and_effects_look_the_crosses_up_again():
    model, (frame, y) = sales_model(), sales(400, seed=1)
    report = build_report(model, [Rows(model.schema.encode(frame), y)])
    found, rng = (
        {entry.column: entry.importance for entry in report.importances},
        np.random.default_rng(0),
    )
    assert found.keys() == set(frame)

    def loss(rows):
        return np.mean((model.predict(rows) - y) ** 2) / 2

    for name in ("shop", "product", "when"):
        shuffled = [loss(frame.assign(**{name: rng.permutation(frame[name])})) for _ in range(10)]
        assert found[name] == approx(np.mean(shuffled) - loss(frame), rel=0.15)
    frame = frame[:24]  # Effects would take only some of more rows.
    report = build_report(model, [Rows(model.schema.encode(frame), y[:24])])
    effects = {(effect.column, effect.kind): effect for effect in report.effects}
    shops, hours = effects["shop", "category"], effects["when", "hour"]
    expected = [model.predict(frame.assign(shop=shop)).mean() for shop in shops.values]
    assert shops.lines[0].means == approx(expected, abs=1e-4)
    days = frame.when.dt.normalize()
    expected = [
        model.predict(frame.assign(when=days + pd.Timedelta(hours=h))).mean() for h in range(24)
    ]
    assert hours.lines[0].means == approx(expected, abs=0.02)


def test_contributions_of_crosses_go_to_the_users_columns():
    model, (frame, _) = sales_model(), sales(50, seed=1)
    found = pd.DataFrame(model.contributions(frame))
    assert found.sum(axis=1).to_numpy() == approx(model.predict(frame), abs=1e-4)
    spreads = (
        found.drop(columns="base").std().rename(lambda name: name.removeprefix("contribution_"))
    )
    assert spreads["size"] < spreads[["shop", "product", "when"]].min() / 3
