"""`monotone` is a guarantee: on labels that go against it, and far outside the training rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import lsq_linear
from scipy.special import expit

from promise import PromiseClassifier, PromiseError, PromiseRegressor
from promise.planning.checks import _MONOTONE_KINDS
from tests.policies import run_onnx

pytestmark = pytest.mark.filterwarnings("ignore:.*(unseen level|infinite value)")
SIGNS = {"risk": 1, "ratio": -1, "grade": 1}


def applicants(rng, rows, spread=1.0):
    """With gaps, infinities, and a category whose cross with `grade` tells much of the label."""
    table = pd.DataFrame(spread * rng.standard_normal((rows, 3)), columns=["risk", "ratio", "free"])
    table["grade"], shop = rng.integers(12, size=rows).astype(float), rng.integers(40, size=rows)
    table["shop"] = [f"shop {number}" for number in shop]
    signal = table.risk + np.sin(3 * table.risk) * table.free + 0.3 * table.ratio
    signal += np.cos(table.grade * shop) - table.grade / 12
    table["risk"] = table.risk.mask(rng.random(rows) < 0.1)
    table["ratio"] = table.ratio.mask(rng.random(rows) < 0.03, np.inf)
    return table, signal.to_numpy()


def sweeps(rng, column):
    """Each of 30 rows, typical or not, with each of 61 rising values in one column."""
    rows = pd.concat([applicants(rng, 15, spread)[0] for spread in (1, 30)])
    far = np.geomspace(4, 1e9, 8)
    values = np.sort(np.r_[-far, rng.uniform(-3, 3, 31), np.arange(12), far, -1e12, 1e12])
    if column == "ratio":
        values[[0, -1]] = -np.inf, np.inf
    return rows.iloc[np.repeat(range(30), 61)].assign(**{column: np.tile(values, 30)})


def assert_monotone(outputs, sign):
    outputs = outputs.reshape(30, 61, -1)
    rounding = 1e-6 * (1 + np.abs(outputs[:, 1:]))
    assert (sign * np.diff(outputs, axis=1) >= -rounding).all()


def case(kind, loss):
    is_slow = kind != "linear" and (kind, loss) not in (
        ("learned", "squared"),
        ("trees", "logistic"),
    )
    return pytest.param(kind, loss, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize(
    ("kind", "loss"),
    [case(kind, loss) for kind in _MONOTONE_KINDS for loss in ("squared", "poisson", "logistic")],
)
def test_no_row_breaks_it(kind, loss):
    rng = np.random.default_rng(len(loss))
    table, signal = applicants(rng, 2500)
    features = {"kind": kind, "count": 64} if kind == "learned" else kind
    if loss == "logistic":
        model = PromiseClassifier(features=features, monotone=SIGNS)
        y = rng.random(len(signal)) < expit(2 * signal)
    else:
        model = PromiseRegressor(features=features, monotone=SIGNS, loss=loss, quantiles=[0.1, 0.9])
        y = (
            rng.normal(signal, 0.2 + (table.grade % 2))
            if loss == "squared"
            else rng.poisson(np.exp(signal / 3))
        )
    model = pickle.loads(pickle.dumps(model.fit(table, y)))
    for column, sign in SIGNS.items():
        rows = sweeps(rng, column)
        if loss == "logistic":
            ours = model.decision_function(rows)
        else:
            ours = np.c_[model.predict(rows), model.predict_quantiles(rows)]
        assert_monotone(ours, sign)
        if column == "risk":
            assert np.ptp(ours.reshape(30, 61, -1), axis=1)[:15].min() > 0.1
        *outputs, last = run_onnx(model.to_onnx(), rows).values()
        assert_monotone(
            last[:, 1] if loss == "logistic" else np.column_stack([*outputs, last]), sign
        )


def test_no_number_ranks_beyond_an_infinity():
    table = pd.DataFrame({"ratio": np.r_[np.linspace(0, 1, 99), np.inf], "shop": ["a", "b"] * 50})
    model = PromiseRegressor(monotone={"ratio": 1}).fit(table, np.arange(100))
    rows = pd.DataFrame({"ratio": [-np.inf, -1e9, 0.5, 1e9, np.inf], "shop": "a"})
    for found in (model.predict(rows), run_onnx(model.to_onnx(), rows)["prediction"]):
        assert found[0] == found[1] < found[2] < found[3] == found[4]


@pytest.mark.parametrize("as_frame", [False, True])
def test_a_linear_model_is_least_squares_within_bounds(as_frame):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 4)) + rng.standard_normal((300, 1))
    y = x @ [-1, -1, 1, -1] + rng.standard_normal(300)
    signs = {"a": 1, 1: -1, "c": 0} if as_frame else {0: 1, 1: -1}
    table = pd.DataFrame(x, columns=list("abcd")) if as_frame else x
    model = PromiseRegressor(0, monotone=signs).fit(table, y)
    bounds = [0, *[-np.inf] * 4], [np.inf, 0, *[np.inf] * 3]
    expected = lsq_linear(np.c_[x, np.ones(300)], y, bounds, "bvls").x
    assert model.coef_[0] == 0 and np.r_[model.coef_, model.intercept_] == approx(
        expected, abs=1e-5
    )


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"monotone": {"shop": 1}}, "'shop' is a category"),
        ({"monotone": {"seen": 1}}, "'seen' is a time"),
        ({"monotone": {"rsk": 1}}, "no input is 'rsk'"),
        ({"monotone": {"risk": 2}}, "a sign each"),
        ({"monotone": [1, 0]}, "a sign each"),
        ({"features": "fourier"}, "needs features.kind"),
        ({"scaling": "unit_rows"}, "unit length"),
        ({}, "3 classes have no order"),
    ],
)
def test_it_is_refused_where_it_has_no_meaning(settings, cause):
    table = applicants(np.random.default_rng(0), 300)[0]
    table["seen"] = pd.date_range("2024-01-01", periods=300)
    with pytest.raises(PromiseError, match=cause):
        model = PromiseClassifier(**{"monotone": SIGNS, **settings})
        model.fit(table, np.arange(300) % (2 if settings else 3))
