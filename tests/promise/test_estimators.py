import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import make_circles
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from promise import InputError, PromiseClassifier, PromiseRegressor
from tests.sample_files import events, houses

X, Y = events(600)
HOUSES, PRICES = houses(600)
WEIGHT = np.random.default_rng(2).uniform(0, 3, size=600)


@parametrize_with_checks(
    [PromiseClassifier(), PromiseRegressor(), PromiseRegressor(loss="poisson")]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def exact_logistic(**options):
    return LogisticRegression(solver="newton-cholesky", tol=1e-12, **options)


@pytest.mark.parametrize("container", [np.asarray, sparse.csc_matrix])
@pytest.mark.parametrize(
    ("weight", "options"),
    [
        (None, {}),
        (None, {"fit_intercept": False}),
        (WEIGHT, {}),
        (None, {"class_weight": {0: 1, 1: 4}}),
        (WEIGHT, {"class_weight": "balanced"}),
    ],
)
def test_classifier_matches_logistic_regression(container, weight, options):
    ours = PromiseClassifier(scaling="none", **options).fit(container(X), Y, weight)
    theirs = exact_logistic(**options).fit(X, Y, weight)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-4)
    assert_allclose(ours.predict_proba(container(X)), theirs.predict_proba(X), atol=1e-4)


@pytest.mark.parametrize("container", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("weight", [None, WEIGHT])
def test_regressor_matches_ridge(container, weight):
    total = len(PRICES) if weight is None else weight.sum()
    ours = PromiseRegressor(0.5, scaling="none").fit(container(HOUSES), PRICES, weight)
    theirs = Ridge(alpha=0.5 * total).fit(HOUSES, PRICES, weight)
    assert_allclose(ours.coef_, theirs.coef_, rtol=1e-4)
    assert_allclose(ours.predict(container(HOUSES)), theirs.predict(HOUSES), rtol=1e-4)


def test_the_penalty_is_on_scaled_columns_and_coefficients_are_in_the_inputs_units():
    ours = PromiseRegressor(0.1).fit(HOUSES, PRICES)
    theirs = make_pipeline(StandardScaler(), Ridge(alpha=60)).fit(HOUSES, PRICES)
    assert_allclose(HOUSES @ ours.coef_ + ours.intercept_, theirs.predict(HOUSES), rtol=1e-4)


@pytest.mark.parametrize(
    ("estimator", "x", "y"), [(PromiseClassifier, X, Y), (PromiseRegressor, HOUSES, PRICES)]
)
def test_grid_search_over_a_pipeline_rejects_a_crushing_penalty(estimator, x, y):
    pipeline = make_pipeline(StandardScaler(), estimator())
    l2 = f"{pipeline.steps[-1][0]}__l2"
    scoring = "neg_log_loss" if estimator is PromiseClassifier else "r2"
    search = GridSearchCV(pipeline, {l2: [100, 1e-3]}, scoring=scoring, cv=2, error_score="raise")
    assert search.fit(x, y).best_params_ == {l2: 1e-3}


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_without_an_intercept_the_columns_are_not_centred(container):
    x, w = X + 5, np.array([1, -2, 0.5, 3])
    fitted = PromiseRegressor(1e-9, fit_intercept=False, scaling="standard").fit(
        container(x), x @ w
    )
    assert_allclose(fitted.coef_, w, atol=1e-4)
    assert fitted.intercept_ == 0 == fitted.predict(np.zeros((1, 4)))


def test_coefficients_with_unit_rows_apply_to_rows_divided_by_their_length():
    fitted = PromiseClassifier(scaling="unit_rows").fit(X, Y)
    margins = X / np.linalg.norm(X, axis=1, keepdims=True) @ fitted.coef_[0] + fitted.intercept_
    assert_allclose(fitted.decision_function(X), margins, atol=1e-12)


def test_data_frames_and_word_labels():
    frame = pd.DataFrame(X, columns=list("abcd"))
    words = pd.Series(np.array(["noise", "signal"])[Y])
    fitted = PromiseClassifier().fit(frame, words)
    numeric = PromiseClassifier().fit(X, Y).predict(X)
    assert_array_equal(fitted.predict(frame) == "signal", numeric == 1)
    with pytest.raises(ValueError, match="same order"):
        fitted.predict(frame[list("dcba")])


def test_random_features_learn_a_curved_boundary_and_survive_pickling():
    x, y = make_circles(400, noise=0.05, factor=0.5, random_state=0)
    fitted = PromiseClassifier(features={"kind": "fourier", "count": 64}, tol=1e-4).fit(x, y)
    assert PromiseClassifier().fit(x, y).score(x, y) < 0.7
    assert fitted.coef_.shape == (1, 64)
    assert pickle.loads(pickle.dumps(fitted)).score(x, y) > 0.99


def test_warns_only_when_it_has_not_converged(recwarn):
    PromiseClassifier().fit(X, Y)
    assert PromiseClassifier(max_iter=2, tol=0).fit(X, Y).n_iter_ == 2
    assert not recwarn.list
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        PromiseClassifier(max_iter=1, tol=1e-12).fit(X, Y)


def test_warm_start_begins_at_the_last_solution():
    estimator = PromiseClassifier(warm_start=True).fit(X, Y)
    cold, solution = estimator.n_iter_, estimator.coef_
    assert estimator.fit(X, Y).n_iter_ < cold
    assert_allclose(estimator.coef_, solution, atol=1e-4)
    moved = estimator.fit(3 * X[:300] + 1, Y[:300]).coef_
    assert_allclose(moved, PromiseClassifier().fit(3 * X[:300] + 1, Y[:300]).coef_, atol=1e-4)


def test_warm_start_keeps_unseeded_random_features():
    features = {"kind": "fourier", "count": 16}
    estimator = PromiseClassifier(features=features, warm_start=True, random_state=None)
    first = estimator.fit(X, Y).coef_
    assert_allclose(estimator.fit(X, Y).coef_, first, atol=1e-2)


def test_repeated_sparse_entries_are_summed_without_touching_the_input():
    whole = sparse.csr_array(X)
    halves = sparse.csr_array(
        (np.repeat(whole.data / 2, 2), np.repeat(whole.indices, 2), 2 * whole.indptr), X.shape
    )
    fits = [PromiseClassifier(0.1, scaling="standard").fit(x, Y).coef_ for x in (whole, halves)]
    assert_allclose(*fits, atol=1e-6)
    assert halves.nnz == 2 * whole.nnz


@pytest.mark.parametrize(
    ("options", "y", "weight", "message"),
    [
        ({"max_iter": 0}, Y, None, "max_iter: .* greater than or equal to 1"),
        ({"optimizer": "adam"}, Y, None, "optimizer.kind: .*'saga'"),
        ({"l2": "best"}, Y, None, 'l2: .* or "auto"'),
        ({}, Y, Y, "only one class"),
        ({}, Y, -WEIGHT, "must not be negative"),
    ],
)
def test_mistakes_name_their_cause(options, y, weight, message):
    with pytest.raises(InputError, match=message):
        PromiseClassifier(**options).fit(X, y, weight)
