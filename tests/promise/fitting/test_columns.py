"""Several weight columns: classes and penalties. Answers come from scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import log_softmax
from sklearn.linear_model import LogisticRegression, Ridge, TweedieRegressor
from sklearn.utils.class_weight import compute_sample_weight

from promise import InputError
from promise.contract.jobs import TrainingSpec
from promise.optimizers import OPTIMIZERS
from promise.planning import presets, searches
from promise.planning.resolve import resolve
from promise.preconditioners import PRECONDITIONERS
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from tests.promise.problems import Recorder, fit, simulate, train
from tests.real_data import real_file

RNG = np.random.default_rng(0)
X = RNG.standard_normal((600, 5))
CLASSES = (X @ RNG.standard_normal((5, 4)) + RNG.gumbel(size=(600, 4))).argmax(axis=1) * 1.0
MEAN = np.exp(X @ [0.5, -0.3, 0.2, 0, 0.8])


def softmax_optimum(x, y, l2, weight=None):
    exact = LogisticRegression(C=1 / (l2 * len(y)), solver="newton-cholesky", tol=1e-12)
    return exact.fit(x, y, weight)


@pytest.mark.parametrize(
    ("optimizer", "preconditioner"),
    [*((kind, "nyssn") for kind in OPTIMIZERS), *(("saga", kind) for kind in PRECONDITIONERS)],
)
def test_every_method_finds_the_softmax_optimum(optimizer, preconditioner):
    method = {"optimizer": {"kind": optimizer}, "preconditioner": {"kind": preconditioner}}
    method["optimizer"]["batch_size"] = None if optimizer == "newton" else 100
    ours = fit(X, CLASSES, l2=0.02, epochs=40, **method).model.predict_proba(X)
    theirs = softmax_optimum(X, CLASSES, 0.02).predict_proba(X)
    np.testing.assert_allclose(ours, theirs, atol=0.03 if optimizer == "sgd" else 1e-3)


@pytest.mark.slow
def test_letter_reaches_scikit_learns_objective_in_few_passes():
    frame = pd.read_parquet(real_file("tables/letter.parquet"))[:18_000]
    y = pd.factorize(frame.pop("label"), sort=True)[0]
    x = ((frame - frame.mean()) / frame.std(ddof=0)).to_numpy(float)
    outcome, theirs = fit(x, 1.0 * y), softmax_optimum(x, y, 1 / len(y))

    def objective(coef, intercept):
        losses = -log_softmax(x @ coef.T + intercept, axis=1)[np.arange(len(y)), y]
        return (losses.sum() + (coef**2).sum() / 2) / len(y)

    assert objective(*outcome.model.weights) < objective(theirs.coef_, theirs.intercept_) + 1e-4
    assert outcome.result.passes <= 30


@pytest.mark.parametrize("factors", ["balanced", {1: 5, 3: 0.5}])
def test_class_weights_are_scikit_learns(factors):
    ours = fit(sparse.csr_array(X), CLASSES, l2=0.02, class_weight=factors).model
    weight = compute_sample_weight(factors, CLASSES)
    theirs = softmax_optimum(X, CLASSES, 0.02, weight / weight.mean())
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-3)


@pytest.mark.parametrize(("loss", "power"), [("poisson", 1), ("gamma", 2), ("tweedie", 1.5)])
@pytest.mark.parametrize("unit", [1, 1e6])
@pytest.mark.parametrize("batch_size", [None, 50])
def test_a_log_link_finds_scikit_learns_optimum(loss, power, unit, batch_size):
    rng = np.random.default_rng(1)
    y = unit * (rng.gamma(2, MEAN) if loss == "gamma" else rng.poisson(MEAN))
    l2, optimizer = 0.01 * unit ** (2 - power), {"batch_size": batch_size}
    ours = fit(X, y * 1.0, loss=loss, l2=l2, optimizer=optimizer).model
    theirs = TweedieRegressor(power=power, alpha=0.01, solver="newton-cholesky", tol=1e-12)
    np.testing.assert_allclose(ours.predict(X), unit * theirs.fit(X, y / unit).predict(X), 1e-3)


def test_a_path_holds_the_validation_losses_of_separate_fits():
    (x, y), penalties = simulate(200, 60, "squared"), [1e-4, 0.03, 10]
    source = MemorySource(Rows(x, y))
    outcome = train(TrainingSpec(l2=penalties, scaling="none"), source, seen := Recorder())
    rows, kept = source.read("train", 0), 200 - searches.validation_rows(200)
    for point in seen.path:
        ridge = Ridge(alpha=point.l2 * kept).fit(rows.x[:kept], rows.y[:kept])
        errors = ridge.predict(rows.x[kept:]) - rows.y[kept:]
        assert point.validation_loss == pytest.approx(np.mean(errors**2) / 2, rel=1e-3)
    assert [point.l2 for point in seen.path] == penalties
    assert outcome.resolved.l2 == min(seen.path, key=lambda point: point.validation_loss).l2
    refitted = Ridge(alpha=outcome.resolved.l2 * 200).fit(x, y)
    np.testing.assert_allclose(outcome.model.coef, refitted.coef_, atol=1e-4)


@pytest.mark.parametrize("unit", [1e-3, 1e2])
def test_auto_widens_its_range_until_the_best_is_inside(unit):
    (x, y), seen = simulate(300, 100, "squared"), Recorder()
    best = fit(unit * x, y, observer=seen, l2="auto").resolved.l2
    first = searches.first_penalties(300)
    assert not min(first) <= best <= max(first)
    assert seen.path[0].l2 < best < seen.path[-1].l2


@pytest.mark.parametrize(
    ("labels", "loss", "warns"),
    [([0, 1], "logistic", False), (range(30), "logistic", True), (range(31), "squared", False),
     ([0.5, 1, 2], "squared", False)],
)  # fmt: skip
def test_the_labels_choose_the_loss_and_the_job_says_why(labels, loss, warns):
    outcome = fit(X, np.resize(labels, 600) * 1.0, observer=(seen := Recorder()), epochs=1)
    assert outcome.resolved.loss == loss
    assert loss in seen.choices[0]
    assert any("poisson" in warning for warning in seen.warnings) == warns


def test_where_the_table_would_not_fit_auto_takes_a_method_without_one(monkeypatch):
    source, spec = MemorySource(Rows(X, CLASSES)), TrainingSpec()
    assert resolve(spec, source).optimizer.kind == "saga"
    monkeypatch.setattr(presets, "_TABLE_SHARE", 1e-7)
    assert resolve(spec, source, memory_bytes=2**32).optimizer.kind == "sgd"


def test_more_than_1000_classes_are_refused():
    with pytest.raises(InputError, match="1,000"):
        fit(np.ones((2002, 1)), np.arange(2002) // 2 * 1.0, loss="logistic")
