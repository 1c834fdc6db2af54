"""Quantiles against those that simulated labels were drawn with."""

import io
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import sparse, stats
from sklearn.metrics import mean_pinball_loss

from promise import PromiseError, PromiseRegressor, load_model
from promise.contract.jobs import TrainingSpec
from promise.fitting import job
from promise.fitting.backend import ComputeBackend
from promise.fitting.quantile_stage import without_calibration_rows
from promise.rows.blocks import Rows, concatenate
from promise.rows.memory_source import MemorySource
from promise.training.checkpoint import Checkpoints
from promise.training.observer import Interrupted, Observer
from tests.promise.problems import fit

LEVELS = [0.1, 0.5, 0.9]
LAWS = {
    "squared": lambda x: stats.norm(3 * x[:, 0], np.where(x[:, 1] > 0, 2, 0.5)),
    "gamma": lambda x: stats.gamma(k := np.where(x[:, 1] > 0, 2, 20), scale=np.exp(x[:, 0]) / k),
    "poisson": lambda x: stats.poisson(np.exp(x[:, 0])),
}


def drawn(loss, rows, seed):
    rng = np.random.default_rng(seed)
    law = LAWS[loss](x := rng.standard_normal((rows, 3)))
    return x, law.rvs(random_state=rng).astype(float), law


def coverage(q, y):
    return np.mean((q[:, 0] <= y) & (y <= q[:, -1]))


@pytest.mark.parametrize("loss", LAWS)
def test_they_come_close_to_the_true_ones(loss):
    (x, y, _), (new, labels, law) = drawn(loss, 4000, 0), drawn(loss, 20_000, 1)
    q = PromiseRegressor(loss=loss, quantiles=LEVELS).fit(x, y).predict_quantiles(new)
    for level, ours in zip(LEVELS, q.T, strict=True):
        found, best = (mean_pinball_loss(labels, v, alpha=level) for v in (ours, law.ppf(level)))
        assert found < 1.05 * best
    if loss == "poisson":
        assert (q == q.round()).all() and np.mean(q[:, 0] == law.ppf(0.1)) > 0.9
    else:
        for side in (new[:, 1] > 0, new[:, 1] <= 0):
            assert coverage(q[side], labels[side]) == approx(0.8, abs=0.05)


@pytest.mark.parametrize("loss", ["squared", "poisson", "gamma", "tweedie"])
def test_they_never_cross_or_leave_the_losss_range(loss):
    x, y, _ = drawn("gamma", 600, 0)
    y = y if loss == "gamma" else y * (np.arange(600) % 3 > 0)
    model = PromiseRegressor(loss=loss, quantiles=[0.51, 0.01, 0.5, 0.2, 0.999, 0.5]).fit(x, y)
    q = model.predict_quantiles(np.vstack([x, 1000 * x]))
    assert q.shape == (1200, 5) and np.isfinite(q).all() and (np.diff(q) >= 0).all()
    if loss == "gamma":
        assert (q > 0).all()
    elif loss != "squared":  # A third of the labels are 0.
        assert (q >= 0).all() and np.mean(q[:600, 1] == 0) > 0.9


def test_a_model_that_memorises_its_rows_is_judged_on_unseen_groups():
    def visits(seed):
        rng, patient = np.random.default_rng(seed), np.arange(1500) // 5
        x, y = rng.standard_normal((300, 8))[patient], rng.standard_normal(300)[patient]
        return x + 0.01 * rng.standard_normal(x.shape), y, patient

    (x, y, patient), (new, labels, _) = visits(0), visits(1)
    features = {"kind": "fourier", "count": 400, "bandwidth": 1}
    model = PromiseRegressor(1e-4, features=features, quantiles=LEVELS)
    assert model.fit(x, y, groups=patient).score(x, y) > 0.8
    assert coverage(model.predict_quantiles(new), labels) == approx(0.8, abs=0.08)


def test_by_time_the_latest_rows_set_the_width():
    rng, time = np.random.default_rng(0), np.arange(6000)
    x = rng.standard_normal((6000, 2))
    y = x[:, 0] + np.where(time < 3000, 1, 3) * rng.standard_normal(6000)
    model = PromiseRegressor(quantiles=LEVELS).fit(x[:4000], y[:4000], time=time[:4000])
    assert coverage(model.predict_quantiles(x[4000:]), y[4000:]) == approx(0.8, abs=0.04)


def test_weights_count_and_sparse_columns_shape_the_range():
    rng = np.random.default_rng(0)
    x = sparse.csr_array((rng.random((4000, 100)) < 0.2).astype(float))
    noisy, counts = x[:, [77]].toarray().ravel() > 0, np.arange(4000) % 2 == 0
    y = rng.standard_normal(4000) * np.where(noisy, 4, 1) * np.where(counts, 1, 2)
    model = PromiseRegressor(1.0, quantiles=[0.1, 0.9]).fit(x, y, np.where(counts, 1, 1e-3))
    widths = np.diff(model.predict_quantiles(x))
    # Without the weights, the first would be 3.7.
    assert widths[~noisy].mean() == approx(2.56, rel=0.15) and widths[noisy].mean() > 3 * 2.56


@pytest.mark.parametrize("rows", [10, 200])
@pytest.mark.parametrize("slope", [0, 2])
def test_labels_without_noise_get_a_narrow_range(rows, slope):
    x = np.random.default_rng(0).standard_normal((rows, 1))
    q = PromiseRegressor(0, quantiles=LEVELS).fit(x, y := 5 + slope * x[:, 0]).predict_quantiles(x)
    assert q == approx(np.c_[y, y, y], abs=1e-2)


@pytest.mark.parametrize("grouped", [False, True])
def test_no_stage_of_a_learned_job_sees_its_calibration_rows(grouped):
    y = np.arange(12_000.0)
    rows = Rows(y[:, None], y, group=(y // 2).astype(np.uint64) if grouped else None)
    whole = ComputeBackend(MemorySource.with_policy(rows, 0, print))
    backend = without_calibration_rows(TrainingSpec(features="learned", quantiles=LEVELS), whole)

    def labels(source, split):
        return concatenate([source.read(split, n) for n in range(len(source.chunk_sizes(split)))]).y

    with backend.executors((), lambda source: labels(source, "train")) as executors:
        seen = executors()[0]._context
    held = labels(backend.source, "validation")
    assert len(seen) + len(held) == len(y) and len(held) == approx(1200, rel=0.15)
    assert not np.isin(held // (1 + grouped), seen // (1 + grouped)).any()


def test_an_interrupted_job_comes_to_the_same_model(tmp_path):
    class Stopping(Observer):
        def __init__(self, after):
            self.left = after

        def should_stop(self):
            self.left -= 1
            return self.left < 0

    def trained(observer, checkpoints=None):
        backend = ComputeBackend(MemorySource(Rows(x, y)))
        return job.train(spec, backend, observer, checkpoints=checkpoints).model

    x, y, _ = drawn("squared", 300, 0)
    spec, checkpoints = TrainingSpec(quantiles=LEVELS, epochs=2), Checkpoints(tmp_path, 1e9)
    expected = trained(counter := Stopping(10**6)).predict_quantiles(x)
    while not (tmp_path / "searches" / "fold-3").exists():
        with pytest.raises(Interrupted):
            trained(Stopping(max(2, (10**6 - counter.left) // 50)), checkpoints)
    np.testing.assert_array_equal(trained(Observer(), checkpoints).predict_quantiles(x), expected)


def test_a_file_keeps_them_and_a_damaged_one_is_refused():
    x, y, _ = drawn("gamma", 300, 0)
    model = fit(x, y, loss="gamma", quantiles=LEVELS).model
    again = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(again.predict_quantiles(x), model.predict_quantiles(x))
    model.quantiles.columns[0] = 99
    with pytest.raises(PromiseError, match="damaged"):
        load_model(io.BytesIO(model.to_bytes()))


def test_refusals():
    x, y, _ = drawn("squared", 100, 0)
    for levels in ([], [0], [10, 90], [np.nan], "wide", 0.5):
        with pytest.raises(PromiseError, match="between 0 and 1"):
            PromiseRegressor(quantiles=levels).fit(x, y)
    with pytest.raises(PromiseError, match="labels are classes"):
        fit(x, 1.0 * (y > 0), quantiles=LEVELS)
    with pytest.raises(PromiseError, match="at least 10 training rows"):
        fit(x[:9], y[:9], quantiles=LEVELS)
    with pytest.raises(PromiseError, match="without quantiles"):
        PromiseRegressor().fit(x, y).predict_quantiles(x)
    assert fit(x, y.round().clip(-2, 2), quantiles=LEVELS).model.loss == "squared"


def test_by_time_a_streamed_forest_is_judged_as_it_was_before_its_refit(monkeypatch):
    monkeypatch.setattr("promise.learning.sample._SAMPLE_ROWS", 3000)
    rng = np.random.default_rng(0)
    x = rng.standard_normal((12_000, 6))
    y = np.sign(x).prod(axis=1) + np.sin(4 * x).sum(axis=1)
    model = PromiseRegressor(features="trees", quantiles=LEVELS)
    model.fit(x[:8000], y[:8000], time=np.arange(8000))
    assert coverage(model.predict_quantiles(x[8000:]), y[8000:]) == approx(0.8, abs=0.04)
