"""Truncated Newton, which auto takes for wide sparse rows."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge

from promise.contract.errors import InputError
from tests.promise.problems import fit

ROWS, COLUMNS, L2 = 600, 3000, 1e-3
_RNG = np.random.default_rng(0)
X = sparse.random_array((ROWS, COLUMNS), density=0.01, format="csr", rng=_RNG)
SIGNAL = X @ _RNG.standard_normal(COLUMNS) / 3
TIGHT = {"tol": 1e-10, "max_iter": 10_000}


@pytest.mark.parametrize(
    ("loss", "y", "peer"),
    [
        ("logistic", SIGNAL > 0.3, LogisticRegression(C=1 / (ROWS * L2), **TIGHT)),
        ("logistic", np.digitize(SIGNAL, [-1, 1]), LogisticRegression(C=1 / (ROWS * L2), **TIGHT)),
        ("squared", SIGNAL + 100, Ridge(alpha=ROWS * L2, **TIGHT)),
        ("poisson", _RNG.poisson(np.exp(SIGNAL + 2)), PoissonRegressor(alpha=L2, **TIGHT)),
    ],
    ids=["two classes", "three", "squared", "poisson"],
)
def test_auto_takes_it_and_ends_where_scikit_learn_does(loss, y, peer):
    outcome = fit(X, y.astype(float), loss=loss, l2=L2, tolerance=1e-8)
    assert (outcome.resolved.optimizer.kind, outcome.stop_reason) == ("newton", "converged")
    np.testing.assert_allclose(outcome.model.coef, np.squeeze(peer.fit(X, y).coef_), atol=1e-4)


def test_its_resolved_settings_repeat_the_run():
    first = fit(X, (SIGNAL > 0) * 1.0)
    again = fit(X, (SIGNAL > 0) * 1.0, **first.resolved.model_dump(exclude_none=True))
    np.testing.assert_array_equal(again.model.coef, first.model.coef)


@pytest.mark.parametrize(
    "asked", [{"epochs": 2}, {"optimizer": {"batch_size": 64}}, {"preset": "paper"}], ids=str
)
def test_settings_meant_for_minibatches_keep_them(asked):
    assert fit(X, (SIGNAL > 0) * 1.0, **asked).resolved.optimizer.kind == "saga"


def test_it_trains_several_penalties_side_by_side():
    x = sparse.hstack([X, SIGNAL[:, None]], "csr")
    y = (SIGNAL > 0) * 1.0
    outcome = fit(x, y, optimizer={"kind": "newton"}, l2=[10, 1e-3])
    assert outcome.resolved.l2 == 1e-3
    np.testing.assert_allclose(outcome.model.coef, fit(x, y, l2=1e-3).model.coef)


@pytest.mark.parametrize("setting", ["batch_size", "learning_rate"])
def test_it_refuses_what_it_would_ignore(setting):
    with pytest.raises(InputError, match=f"optimizer.{setting} does not apply"):
        fit(X, (SIGNAL > 0) * 1.0, optimizer={"kind": "newton", setting: 64})
