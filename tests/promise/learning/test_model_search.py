"""Learned features on small simulated tables, against scikit-learn's models and the truth."""

import json
import re
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.metrics import log_loss, mean_poisson_deviance

import promise
from promise.contract.jobs import TrainingSpec
from promise.fitting import backend, job
from promise.fitting.tasks import ThreadExecutor
from promise.learning import candidates, feature_count, final_fit, sample
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from promise.training.checkpoint import Checkpoints
from promise.training.observer import Interrupted
from tests.promise.problems import Recorder, fit, train

TESTS = Path(__file__).parents[2]
X = np.random.default_rng(0).standard_normal((6000, 6))
NOISE = np.random.default_rng(1).logistic(size=6000)
WAVE = np.sin(2 * X[:, 0] + X[:, 1]) + X[:, 2] * X[:, 3] / 2
CLASSES = np.digitize(WAVE + (X[:, 4] > 0.5) + 0.1 * NOISE, [0, 1]) * 1.0
SEEN, UNSEEN = slice(1500), slice(1500, None)
REGIONAL = {"kind": "learned", "count": 64, "regions": 4}


@pytest.fixture(autouse=True)
def small_search(monkeypatch):
    monkeypatch.setattr(sample, "_ENOUGH_VALIDATION", 1)
    monkeypatch.setattr(candidates, "_CONVINCING_ROWS", 2)
    monkeypatch.setattr(feature_count, "_COUNTS", (128,))


def learn(y, x=X, features="learned", **settings):
    return fit(x[SEEN], y[SEEN], features=features, scaling=None, **settings)


@cache
def regional_classes():
    return learn(CLASSES, features=REGIONAL, observer=(seen := Recorder())), seen


def test_a_smooth_label_is_learned_far_below_what_random_features_reach():
    y = WAVE + 0.02 * NOISE

    def error(features):
        return np.std(learn(y, features=features).model.predict(X[UNSEEN]) - WAVE[UNSEEN])

    assert error("learned") < 0.5 * error({"kind": "fourier", "count": 512})


def test_sharp_thresholds_are_learned_as_well_as_by_boosted_trees():
    y = ((X[:, 0] > 0.3) & (X[:, 1] < 0.2) & (X[:, 2] > -0.4)) ^ (NOISE > 5)
    trees = HistGradientBoostingClassifier(early_stopping=True, random_state=0).fit(
        X[SEEN], y[SEEN]
    )
    ours = learn(1.0 * y).model.predict_proba(X[UNSEEN])
    assert log_loss(y[UNSEEN], ours) < 1.1 * log_loss(y[UNSEEN], trees.predict_proba(X[UNSEEN]))


@pytest.mark.parametrize("slope", [0, 1], ids=["noise", "straight"])
def test_where_nothing_beats_a_linear_model_the_result_is_no_worse(slope):
    y = 1.0 * (slope * X.sum(axis=1) + NOISE > 0.5)
    line = LogisticRegression().fit(X[SEEN], y[SEEN]).predict_proba(X[UNSEEN])
    ours = learn(y).model.predict_proba(X[UNSEEN])
    assert log_loss(y[UNSEEN], ours) < 1.01 * log_loss(y[UNSEEN], line)


def test_counts_with_an_exposure_beat_the_linear_model():
    rng = np.random.default_rng(2)
    exposure = rng.uniform(0.1, 3, len(X))
    y = rng.poisson(exposure * np.exp(WAVE.clip(-2, 2)))
    line = PoissonRegressor(alpha=0).fit(X[SEEN], (y / exposure)[SEEN], exposure[SEEN])
    ours = promise.PromiseRegressor(loss="poisson", features="learned")
    ours.fit(sparse.csr_array(X[SEEN]), y[SEEN], offset=np.log(exposure[SEEN]))
    found = ours.predict(X[UNSEEN], np.log(exposure[UNSEEN]))
    straight = line.predict(X[UNSEEN]) * exposure[UNSEEN]
    assert mean_poisson_deviance(y[UNSEEN], found) < 0.7 * mean_poisson_deviance(
        y[UNSEEN], straight
    )


def test_the_documented_formula_gives_the_models_margins(tmp_path):
    model, documented = regional_classes()[0].model, {}
    model.save(tmp_path / "model.npz")
    text = (TESTS.parent / "docs" / "learned.md").read_text()
    exec(re.search(r"```python\n(import numpy.*?)```", text, re.S)[1], documented)
    x = np.vstack([X[UNSEEN][:300], 1e9 * X[:20]])
    by_hand = documented["margins"](dict(np.load(tmp_path / "model.npz")), x)
    assert len(model.base_model.forest.roots) > 0
    assert len(np.unique(model.features.locate(model.scaling.apply(x)))) > 2
    np.testing.assert_allclose(
        promise.load_model(tmp_path / "model.npz").margins(x), by_hand, atol=1e-3
    )
    trees = HistGradientBoostingClassifier(early_stopping=True, random_state=0)
    theirs = trees.fit(X[SEEN], CLASSES[SEEN]).predict_proba(X[UNSEEN])
    ours = model.predict_proba(X[UNSEEN])
    assert log_loss(CLASSES[UNSEEN], ours) < log_loss(CLASSES[UNSEEN], theirs)
    assert np.abs(by_hand[300:]).max() < 3 * np.abs(by_hand[:300]).max()


def test_the_job_says_what_it_tried_and_chose():
    outcome, seen = regional_classes()
    assert "64 Fourier features in each of 4 regions" in seen.choices[1]
    assert outcome.resolved.l2 in [point.l2 for point in seen.path]
    progress = [pilot.progress for pilot in seen.pilots]
    assert progress == sorted(progress)
    assert progress[-1] == 1
    losses = {noted.stage: noted.loss for noted in seen.pilots[-1].validation_losses}
    assert losses["trees"] < losses["linear"]


def test_the_resolved_request_repeats_the_run_on_any_number_of_threads(monkeypatch):
    first = learn(WAVE)
    monkeypatch.setattr(backend, "_MOST_THREADS", 1)
    again = train(first.resolved, MemorySource(Rows(X[SEEN], WAVE[SEEN])))
    np.testing.assert_array_equal(again.model.predict(X), first.model.predict(X))


def test_a_search_interrupted_at_each_stage_ends_on_the_same_bits(tmp_path):
    spec, stages = TrainingSpec(features=REGIONAL), set()

    class Impatient(Recorder):
        def should_stop(self):
            stage = "training" if self.specs else self.pilots[-1].stage
            is_new = stage not in stages
            stages.add(stage)
            return is_new

    outcome, source = None, MemorySource(Rows(X[SEEN], CLASSES[SEEN]))
    while outcome is None:
        try:
            outcome = train(spec, source, Impatient(), checkpoints=Checkpoints(tmp_path, 0))
        except Interrupted:
            continue
    assert len(stages) >= 8
    np.testing.assert_array_equal(outcome.model.margins(X), regional_classes()[0].model.margins(X))
    assert not (tmp_path / "searches").exists()


def test_a_search_with_no_time_takes_one_step_of_each_stage():
    y = (X[:, 0] > 0.3) * (X[:, 1] < 0.2) + 0.01 * NOISE
    hurried = learn(y, max_seconds=1e-6)
    assert hurried.stop_reason == "max_seconds"
    assert (
        len(hurried.model.base_model.forest.roots)
        <= 5
        < len(learn(y).model.base_model.forest.roots)
    )
    assert np.std(hurried.model.predict(X[UNSEEN]) - y[UNSEEN]) < np.std(y[UNSEEN])


def test_test_rows_choose_nothing():
    def model(test_labels):
        source = MemorySource(Rows(X[:300], WAVE[:300]), Rows(X[UNSEEN], test_labels))
        return train(TrainingSpec(features="learned"), source).model

    assert model(WAVE[UNSEEN]).to_bytes() == model(NOISE[UNSEEN]).to_bytes()


def test_a_large_table_is_stopped_by_rows_that_it_keeps_out(monkeypatch):
    monkeypatch.setattr(final_fit, "_MOST_ROWS_REFITTED", 1000)
    monkeypatch.setattr(sample, "_SAMPLE_ROWS", 1100)
    outcome = learn(1.0 * (2 * WAVE + NOISE > 0))
    assert (outcome.stop_reason, outcome.plan.rows, outcome.warnings) == ("converged", 1200, [])
    assert outcome.result.validation_loss < 0.62


@pytest.mark.parametrize("sharp", [False, True])
def test_on_a_large_table_trees_are_grown_only_if_they_beat_fourier_features(monkeypatch, sharp):
    monkeypatch.setattr(sample, "_SAMPLE_ROWS", 2000)
    y = np.floor(3 * X[:, 0]) % 2 * (X[:, 1] > 0) if sharp else WAVE
    first = fit(X, y + 0.02 * NOISE, features="learned", scaling=None)
    assert bool(len(first.model.base_model.forest.roots)) == sharp
    assert np.std(first.model.predict(X) - y) < 0.2 * y.std()
    again = train(first.resolved, MemorySource(Rows(X, y + 0.02 * NOISE)))
    assert again.model.to_bytes() == first.model.to_bytes()


def test_a_search_uses_only_as_many_executors_as_fit_in_memory(monkeypatch):
    used, begin = set(), ThreadExecutor.begin
    monkeypatch.setattr(ThreadExecutor, "begin", lambda *task: used.add(task[0]) or begin(*task))
    tight, seen = (
        backend.ComputeBackend(MemorySource(Rows(X[:60], WAVE[:60])), None, 3 * 10**7),
        Recorder(),
    )
    job.train(TrainingSpec(features="learned"), tight, seen)
    assert len(used) == 1
    assert "0.03 GB is available" in seen.warnings[0]


def test_a_table_that_features_cannot_be_learned_from_gets_a_linear_model():
    x = np.random.default_rng(0).standard_normal((12, 3))
    outcome = learn(x[:, 0], x)
    assert outcome.model.features.kind == "linear"
    assert "too few" in outcome.warnings[0]


@pytest.mark.parametrize("case", ["constant columns", "constant label", "one positive", "weights"])
def test_degenerate_tables_give_finite_predictions_near_the_mean(case):
    x, y, weight = X[:60].copy(), NOISE[:60].copy(), None
    if case == "constant columns":
        x[:] = 7
    elif case == "weights":
        weight = 1.0 * (np.arange(60) % 7 == 0)
    else:
        y[:], y[0] = 0, case == "one positive"
    loss = "logistic" if case == "one positive" else "squared"
    model = fit(x, y, weight, features="learned", scaling=None, loss=loss).model
    found = model.predict_proba(X) if loss == "logistic" else model.predict(X)
    assert abs(found.mean() - np.average(y, weights=weight)) <= y.std() + 1e-9


@pytest.mark.parametrize(
    "name", ["tree_children", "tree_columns", "tree_leaves", "region_values", "warp_knots"]
)
def test_a_file_whose_arrays_point_outside_is_refused(tmp_path, name):
    regional_classes()[0].model.save(tmp_path / "model.npz")
    arrays = dict(np.load(tmp_path / "model.npz"))
    arrays[name] = arrays[name][:-1] if name == "warp_knots" else arrays[name] + 10**6
    np.savez(tmp_path / "model.npz", **arrays)
    with pytest.raises(promise.InputError, match="damaged"):
        promise.load_model(tmp_path / "model.npz")


def test_a_job_that_version_0_2_left_in_mid_search_resumes_with_a_new_search(tmp_path):
    """Its results are of five folds, and would leak labels into four."""
    folder = shutil.copytree(TESTS / "formats" / "checkpoints-v2-search", tmp_path / "checkpoints")
    x, y, _ = map(np.array, json.loads((folder / "answers.json").read_text()).values())
    spec, source = TrainingSpec(features=REGIONAL), MemorySource(Rows(x, y))
    resumed = train(spec, source, checkpoints=Checkpoints(folder, 0))
    assert resumed.warnings == []
    assert resumed.model.to_bytes() == train(spec, source).model.to_bytes()
    assert not (folder / "searches").exists()
