"""Simulated tables that go wrong without care, each against scikit-learn on a sound encoding."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.preprocessing import OneHotEncoder

from promise.contract.jobs import TrainingSpec
from promise.oracle.by_weight import hessian_by_weight
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from promise.rows.sampling import first_rows
from tests.promise.problems import oracle_for, simulate, train

ROWS, TESTED = 3000, 500


def drawn(margin):
    return (np.random.default_rng(9).random(len(margin)) < expit(margin)).astype(int)


def trained(load, frame, **options):
    store = load(frame.to_csv(index=False), test_rows=TESTED, **options)
    return train(TrainingSpec(), store, schema=store.schema)


@pytest.mark.parametrize(
    ("levels", "effect", "options"),
    [
        ([f"s{n}" for n in range(500)], 0, {}),
        ([f"b{n}" for n in range(1100)], 1.5, {}),
        (["EU", "AS", "NA", ""], 1.5, {}),
        (range(101, 113), 1.5, {"categorical": ["level"]}),
    ],
    ids=["rare levels", "many levels", "blank and NA", "number codes"],
)
@pytest.mark.filterwarnings("ignore:.*unseen level")
def test_categories(load, levels, effect, options):
    generator = np.random.default_rng(0)
    x, codes = generator.normal(size=ROWS), generator.integers(len(levels), size=ROWS)
    y = drawn(x + effect * generator.normal(size=len(levels))[codes])
    frame = pd.DataFrame({"x": 5e4 + 1e4 * x, "level": np.array(levels)[codes], "label": y})
    outcome = trained(load, frame, **options)
    matrix = sparse.hstack([x[:, None], OneHotEncoder().fit_transform(codes[:, None])]).tocsr()
    reference = LogisticRegression(tol=1e-8).fit(matrix[:-TESTED], y[:-TESTED])
    expected = log_loss(y[-TESTED:], reference.predict_proba(matrix[-TESTED:]))
    assert outcome.result.test_loss == pytest.approx(expected, abs=5e-4)
    predicted = outcome.model.predict_proba(frame[-TESTED:])
    assert log_loss(y[-TESTED:], predicted) == pytest.approx(outcome.result.test_loss, abs=1e-6)


def test_a_gap_that_tells_the_label(load):
    generator = np.random.default_rng(0)
    income, gaps = generator.normal(size=ROWS), generator.random(ROWS) < 0.3
    y = drawn(4 * gaps - 2.0)
    outcome = trained(load, pd.DataFrame({"income": np.where(gaps, np.nan, income), "label": y}))
    best = log_loss(y[-TESTED:], expit(4 * gaps[-TESTED:] - 2.0))
    assert outcome.result.test_loss == pytest.approx(best, abs=0.01)


def test_the_unit_of_the_weights_changes_nothing(load):
    x, y = simulate(ROWS, 2)
    frame = pd.DataFrame(x, columns=["a", "b"]).assign(label=y)
    w = np.random.default_rng(1).uniform(1, 3, ROWS)
    small, large = (trained(load, frame.assign(w=unit * w), weight="w") for unit in (1e-4, 50))
    assert small.resolved.l2 == large.resolved.l2 == 1 / (ROWS - TESTED)
    np.testing.assert_allclose(small.model.coef, large.model.coef, rtol=1e-6)


def test_an_office_export(load):
    generator = np.random.default_rng(0)
    day = pd.Timestamp("2024-01-01") + pd.to_timedelta(generator.integers(365, size=ROWS), "D")
    spend, balance = generator.integers(5000, size=ROWS), generator.normal(0, 50, ROWS)
    margin = 3 * (day.day_of_week >= 5) + (spend - 3000) / 900 + balance / 50
    frame = pd.DataFrame(
        {
            "customer_id": [f"{n:05}" for n in range(ROWS)],
            "note": [f"call back about order {7 * n}" for n in range(ROWS)],
            "signed_up": day.strftime("%d/%m/%Y"),
            "spend": [f"${value:,}" for value in spend],
            "discount": [f"{value}%" for value in generator.integers(30, size=ROWS)],
            "balance": [f"({-value:.2f})" if value < 0 else f"{value:.2f}" for value in balance],
            "children": generator.choice(["0", "1", "2", "3+"], ROWS),
            "label": drawn(margin),
        }
    )
    outcome, last = trained(load, frame), frame[-TESTED:]
    assert outcome.model.schema.input_names == list(frame)[2:-1]
    best = roc_auc_score(last["label"], margin[-TESTED:])
    assert outcome.result.test_auc == pytest.approx(best, abs=0.01)
    rows = last.drop(columns="label").to_numpy().tolist()
    found = roc_auc_score(last["label"], outcome.model.predict_proba(rows))
    assert found == pytest.approx(outcome.result.test_auc, abs=1e-4)


def test_hessian_rows_drawn_by_weight_come_far_closer_to_the_whole():
    x, y = simulate(20_000, 10)
    weight = np.random.default_rng(1).lognormal(0, 2, len(y)) * (np.arange(len(y)) % 7 > 0)
    oracle = oracle_for(MemorySource(Rows(x, y, weight)))
    assert oracle.objective.uneven_weights
    w = np.zeros(11)

    def matrix(hessian):
        return np.array([hessian.times(unit) for unit in np.eye(11)])

    whole = matrix(oracle.hessian(first_rows("train", len(y)), w))
    by_weight = hessian_by_weight(oracle, 2000, (0,), w)
    assert len(set(oracle.row_numbers(by_weight.sample))) == 2000
    uniform = oracle.hessian(first_rows("train", 2000), w)
    near, far = (np.linalg.norm(matrix(hessian) - whole) for hessian in (by_weight, uniform))
    assert near < far / 5
