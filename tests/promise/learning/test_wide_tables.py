"""A learned model of more columns than its search takes."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from promise import load_model
from promise.encoding import reduction
from promise.fitting import setup, sparse_model
from promise.learning import candidates, feature_count, sample
from promise.model.export.build import to_onnx
from tests.policies import run_onnx
from tests.promise.problems import Recorder, fit

SEEN, UNSEEN = slice(1500), slice(1500, None)


@pytest.fixture(scope="module", params=["sparse", pytest.param("dense", marks=pytest.mark.slow)])
def case(request):
    """Many weak columns, and a curve and an interaction that a linear model cannot see."""
    rng = np.random.default_rng(0)
    x = (rng.random((2500, 200)) < 0.05) * 1.0
    x[:, -3:] = rng.uniform(-1, 1, (len(x), 3))
    y = x[:, :-3] @ rng.normal(size=197) / 3 + 4 * x[:, -3] ** 2
    y += 3 * x[:, -2] * x[:, -1] * (request.param == "sparse")
    x[:, 0] *= 1e4  # A column in other units must not set the penalty.
    x = sparse.csr_array(x) if request.param == "sparse" else x + 1000
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(setup, "MOST_COLUMNS", 100)
        patch.setattr(reduction, "_CHOSEN", 12)
        patch.setattr(sparse_model, "_ENOUGH_VALIDATION", 1)
        patch.setattr(sample, "_ENOUGH_VALIDATION", 1)
        patch.setattr(candidates, "_CONVINCING_ROWS", 2)
        patch.setattr(feature_count, "_COUNTS", (32, 48, 64))
        seen = Recorder()
        model = fit(
            x[SEEN], y[SEEN], features="learned", scaling=None, quantiles=[0.1, 0.9], observer=seen
        ).model
    assert not any("linear" in warning for warning in seen.warnings)
    return load_model(io.BytesIO(model.to_bytes())), x, y


def test_it_learns_what_a_linear_model_does_and_more(case):
    model, x, y = case
    linear = fit(x[SEEN], y[SEEN]).model
    ours, theirs = (np.std(m.predict(x[UNSEEN]) - y[UNSEEN]) for m in (model, linear))
    assert ours < 0.6 * theirs
    assert len(model.reduction.columns) == 12


def test_onnx_takes_every_column(case):
    model, x, _ = case
    rows = sparse.csr_array(x[UNSEEN]).toarray()
    found = run_onnx(to_onnx(model), pd.DataFrame(rows))
    np.testing.assert_allclose(found["prediction"], model.predict(x[UNSEEN]), atol=1e-3)
    np.testing.assert_allclose(
        found["quantile_0.9"], model.predict_quantiles(rows)[:, 1], atol=1e-3
    )


def test_its_quantiles_hold_their_share_of_rows(case):
    model, x, y = case
    low, high = model.predict_quantiles(x[UNSEEN]).T
    assert 0.72 < np.mean((low < y[UNSEEN]) & (y[UNSEEN] < high)) < 0.9


def test_contributions_go_to_the_users_columns(case):
    model, x, _ = case
    rows = x[UNSEEN][:50]
    found = model.contributions(rows)
    np.testing.assert_allclose(sum(found.values()), model.predict(rows), atol=1e-3)
    only_linear = np.setdiff1d(np.arange(197), model.reduction.columns)
    shares = np.column_stack([found[f"contribution_x{column}"] for column in only_linear])
    steps = sparse.csr_array(rows).toarray() - model.reduction.centre
    terms = (steps * model.reduction.coef[:, 0])[:, only_linear]
    assert np.corrcoef(shares.ravel(), terms.ravel())[0, 1] > 0.8
