"""Free text from a file to a model, and the rows that such a model takes."""

import io
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss

from promise import InputError, PromiseClassifier, PromiseRegressor, load_model
from promise.contract.jobs import TrainingSpec
from promise.fitting import backend, sparse_model
from promise.fitting.backend import ComputeBackend
from promise.fitting.job import train
from promise.fitting.setup import Setup
from promise.fitting.text_stage import with_text_fitted
from promise.rows.source import first_rows
from promise.training.checkpoint import Checkpoints
from promise.training.observer import Interrupted
from tests.policies import run_onnx
from tests.promise.problems import Recorder
from tests.real_data import real_file
from tests.reviews import BAD, GOOD, reviews
from workers.importing import shuffle
from workers.importing.predict_file import read_inputs
from workers.reporting import report_on_store
from workers.store import writer
from workers.store.profile import column_page

TABLE, NEW = reviews(), reviews(400, seed=1)
LEARNED = TrainingSpec(features={"kind": "learned"})


@pytest.fixture(autouse=True, scope="module")
def one_tuning_fold():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sparse_model, "_ENOUGH_VALIDATION", 1)
        yield


def imported(load, table=TABLE, **options):
    return load(table.to_csv(index=False), test_rows=0, **options)


def trained(store, observer=None, checkpoints=None, **fields):
    site = ComputeBackend(store, store.schema)
    return train(
        TrainingSpec(**fields), site, observer or Recorder(), checkpoints=checkpoints
    ).model


def with_text(store, spec=LEARNED, observer=None):
    """What a learned job's search would start from."""
    site = ComputeBackend(store, store.schema)
    return with_text_fitted(Setup.begin(spec, site, observer or Recorder()))


def loss(model, table=NEW):
    return log_loss(table.label, model.predict_proba(table))


@pytest.fixture(scope="module")
def estimator():
    return PromiseClassifier(text=["review"]).fit(TABLE.drop(columns="label"), TABLE.label)


def test_each_text_stays_with_its_row_through_spills_and_chunks(load, monkeypatch, small_blocks):
    monkeypatch.setattr(shuffle, "BUFFER_BYTES", 5000)
    monkeypatch.setattr(writer, "CHUNK_BYTES", 5000)
    table = TABLE.assign(
        review=(TABLE.review + " é好").mask(TABLE.index % 4 == 0), price=TABLE.index
    )
    store = imported(load, table)
    rows = first_rows(store)
    expected = table.review.fillna("").to_numpy()[rows.x[:, 1].astype(int)]
    assert len(store.chunk_sizes("train")) > 3
    assert rows.text[0].to_pylist() == list(expected)
    columns = column_page(store.url, 0, 10).columns
    assert [(c.name, c.type) for c in columns[:3]] == [
        ("size", "category"),
        ("review", "text"),
        ("price", "number"),
    ]
    assert (columns[1].role, columns[1].missing) == ("input", pytest.approx(0.25))


def test_a_linear_job_leaves_text_out_unless_it_is_named(load):
    model = trained(imported(load), seen := Recorder())
    without = trained(imported(load, drop=["review"]))
    assert any("Left out: the free text in 'review'" in warning for warning in seen.warnings)
    for rows in ([["S", 0.5]], [["S", "great", 0.5]]):
        assert model.predict_proba(rows) == pytest.approx(without.predict_proba([["S", 0.5]]))
    assert len(imported(load, categorical=["review"]).schema.categories[1]) == len(TABLE)
    assert loss(trained(imported(load, text=["review"]))) < 0.35 < 0.6 < loss(model)


def test_short_phrases_are_a_category_to_a_linear_job_and_text_to_a_learned_one(load, tmp_path):
    table = TABLE.assign(review=TABLE.review.str.split().str[:3].str.join(" "))
    table.loc[::4, "review"] = "just a dress"
    store = imported(load, table)
    linear = trained(store)
    assert "just a dress" in linear.schema.categories[1]
    linear.save(tmp_path / "model.npz")
    assert not report_on_store(tmp_path / "model.npz", store).words
    schema = with_text(store).schema
    assert "great" in schema.recipe(1).terms and 1 not in schema.categories


CHINESE = {"good": ["很好", "喜欢"], "bad": ["不好", "失望"], "space": ""}
CHINESE["fillers"] = list("的一是在人有我他这中大来上个国到说们为子和你地出道也时年")
JAPANESE = {"good": ["すごくいい"], "bad": ["よくない"], "space": ""}
JAPANESE["fillers"] = list("あかさたはまやらわきしちにひみりすつぬふむゆるけせてねへめれ")


@pytest.mark.parametrize("words", [{}, CHINESE, JAPANESE])
def test_a_table_of_only_text_trains(load, words):
    table, new = (reviews(seed=seed, **words)[["review", "label"]] for seed in (0, 1))
    model = trained(imported(load, table))
    assert loss(model, new) < 0.35
    with pytest.raises(InputError, match="Missing columns: 'review'"):
        model.predict(NEW[["price"]])


def test_a_file_or_a_row_may_lack_the_text(load, tmp_path):
    setup = with_text(imported(load))
    schema, table = setup.schema, NEW.drop(columns="label")
    whole, empty = schema.encode(table), schema.encode(table.assign(review=None))
    assert np.ptp(whole[:, -1]) > 1 and not empty[:, -1].any()
    for rows, expected, warned in ((table, whole, 0), (table.drop(columns="review"), empty, 1)):
        for given in (rows, rows.to_numpy(), rows.to_numpy().tolist(), rows.to_dict("records")):
            np.testing.assert_array_equal(schema.inputs_of(given, (said := []).append).x, expected)
            assert said == ["Missing columns of text were taken as empty: 'review'."] * warned
        for header in (True, False):
            rows.to_csv(path := tmp_path / "new.csv", index=False, header=header)
            (found,) = read_inputs(path, schema, (said := []).append)
            np.testing.assert_array_equal(found.x, expected)
            assert sum("taken as empty" in remark for remark in said) == warned


@pytest.mark.parametrize(
    "option",
    [
        "group",
        pytest.param("time", marks=pytest.mark.slow),
        pytest.param("copies", marks=pytest.mark.slow),
    ],
)
def test_a_row_learns_nothing_from_rows_that_may_not_judge_it(load, option):
    """Each set of rows shares a label by chance, and a word that gives it away."""
    sets = np.arange(len(TABLE)) // 10
    labels = np.random.default_rng(0).integers(2, size=len(TABLE))[sets]
    table = pd.DataFrame({"review": TABLE.review + [f" key{n}" for n in sets], "label": labels})
    if option == "copies":
        store = imported(
            load, table.assign(review=table.review.to_numpy()[10 * sets]), text=["review"]
        )
    else:
        store = imported(load, table.assign(key=sets), **{option: "key"})

    def agreement(store):
        rows = first_rows(with_text(store).source)
        return np.mean((rows.x[:, -1] > np.median(rows.x[:, -1])) == rows.y)

    assert agreement(store) < 0.65
    assert agreement(imported(load, table)) > 0.85


def test_rows_that_differ_only_in_their_text_are_no_copies(load):
    twice = pd.concat([TABLE, TABLE.assign(review=TABLE.review.str[::-1])])
    assert imported(load, twice).split.copies == 0


def test_text_that_tells_nothing_is_not_kept(load):
    store = imported(
        load,
        TABLE.assign(
            review=NEW.review.sample(600, replace=True, random_state=0).to_numpy()
            + TABLE.index.astype(str)
        ),
    )
    assert not with_text(store).schema.recipe(2).terms


@pytest.mark.slow
def test_the_stage_resumes_to_the_same_bits_on_other_executors(load, tmp_path, monkeypatch):
    store, stages = imported(load, text=["review"]), []
    expected = trained(store).to_bytes()
    monkeypatch.setattr(backend, "_MOST_THREADS", 1)
    checkpoints, fit, fits = Checkpoints(tmp_path / "job", 30), sparse_model._fit, []
    monkeypatch.setattr(
        sparse_model, "_fit", lambda *a, **k: fits.append(k["fold"]) or fit(*a, **k)
    )

    class Stopping(Recorder):
        def preparing(self, pilot):
            stages.append(pilot)

        def should_stop(self):
            return len(fits) > 2

    with pytest.raises(Interrupted):
        trained(store, Stopping(), checkpoints)
    assert trained(store, None, checkpoints).to_bytes() == expected
    assert len(fits) <= 6
    assert {pilot.stage for pilot in stages} == {"learning the words of review"}
    assert 0 < stages[-1].progress == max(pilot.progress for pilot in stages)
    shutil.rmtree(tmp_path / "job" / "searches", ignore_errors=True)
    assert trained(store, None, checkpoints).to_bytes() == expected and len(fits) <= 6


@pytest.mark.slow
def test_with_no_time_each_fit_takes_one_step(load, monkeypatch):
    steps, run = [], sparse_model.Run.train
    monkeypatch.setattr(
        sparse_model.Run, "train", lambda *a: steps.append((t := run(*a)).state.step) or t
    )
    with_text(imported(load), LEARNED.model_copy(update={"max_seconds": 1e-6}))
    assert set(steps) == {1} and len(steps) <= 15


def test_the_report_has_the_words_that_matter(estimator):
    report = estimator.report(NEW.drop(columns="label"), NEW.label)
    assert report.importances[0].column == "review"
    for label, telling in (("yes", GOOD[1:]), ("no", BAD[:2])):
        assert {*telling} <= {*[word.word for word in report.words if word.label == label][:4]}


def test_onnx_takes_raw_strings(estimator):
    table = NEW.drop(columns="label").assign(review=NEW.review.str.upper().mask(NEW.index % 9 == 0))
    found = run_onnx(estimator.to_onnx(), table)["probabilities"]
    np.testing.assert_allclose(found, estimator.predict_proba(table), atol=1e-9)


def test_drift_goes_by_a_texts_length(estimator):
    table = NEW.drop(columns="label")
    assert not estimator.drift(table).warnings
    (warning,) = estimator.drift(table.assign(review=table.review.str[:30])).warnings
    assert "'review' has drifted" in warning and "characters" in warning


def test_a_model_file_has_only_words_that_rows_share(load):
    table = TABLE.copy()
    table.loc[0, "review"] += " hunter2"
    content = trained(imported(load, table, text=["review"])).to_bytes()
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        held = b"".join(map(archive.read, archive.namelist())).replace(b"\0", b"")
    assert b"lovely" in held and b"hunter2" not in held
    model = load_model(io.BytesIO(content))
    assert max(term.count(" ") for term in model.schema.recipe(1).terms) == 1
    assert "word" not in model.profile.model_dump_json()


@pytest.mark.slow
def test_many_classes_and_counts_beside_many_levels():
    table = TABLE.drop(columns="label").assign(size=pd.Categorical(TABLE.index % 150))
    kinds = TABLE.review.str.contains("soft") + 2 * TABLE.review.str.contains("torn")
    assert PromiseClassifier(text=["review"]).fit(table, kinds).score(table, kinds) > 0.99
    counts = np.random.default_rng(0).poisson(1 + 5 * kinds)
    assert PromiseRegressor(loss="poisson", text=[1]).fit(table, counts).score(table, counts) > 0.6


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"text": ["label"]}, "is the label"),
        ({"text": ["size"], "categorical": ["size"]}, "has another role"),
        ({"text": ["price"], "offset": "price"}, "has another role"),
        ({"text": ["nothing"]}, "no column is called"),
    ],
)
def test_a_column_that_cannot_be_text_is_refused(load, options, cause):
    with pytest.raises(InputError, match=cause):
        imported(load, **options)


@pytest.mark.slow
def test_real_reviews_reach_the_best_peers_loss(load):
    content = real_file("tables/clothing-reviews.parquet").read_bytes()
    store = load(content, test_rows=4697, categorical=["Clothing ID"])
    outcome = train(LEARNED, ComputeBackend(store, store.schema), Recorder())
    assert outcome.result.test_loss <= 0.203
