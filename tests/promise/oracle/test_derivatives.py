import numpy as np
import pytest
from scipy import sparse
from sklearn import metrics

from promise.data.memory_source import MemorySource
from promise.data.rows import Rows
from promise.data.sampling import first_rows
from promise.data.summary import Summary
from promise.features import Labels
from promise.losses import LOSSES
from promise.metrics import score
from promise.scaling import Scaling
from tests.promise.problems import oracle_for, simulate

FORMS = [np.asarray, sparse.csr_array]


@pytest.mark.parametrize("name", LOSSES)
def test_loss_derivatives_match_finite_differences(name):
    loss, margins, h = LOSSES[name], np.linspace(-8, 8, 33), 1e-5
    y = np.resize([1.0, -1.0], 33)
    slope = (loss.value(margins + h, y) - loss.value(margins - h, y)) / (2 * h)
    bend = (loss.derivative(margins + h, y) - loss.derivative(margins - h, y)) / (2 * h)
    np.testing.assert_allclose(loss.derivative(margins, y), slope, atol=1e-8)
    np.testing.assert_allclose(loss.curvature(margins), bend, atol=1e-8)


def test_logistic_loss_is_stable_at_any_margin():
    loss, margins, y = LOSSES["logistic"], np.array([-1e300, -800, 50, 1e300]), np.ones(4)
    with np.errstate(over="raise", invalid="raise"):
        np.testing.assert_allclose(loss.value(margins, y), [1e300, 800, np.exp(-50), 0])
        np.testing.assert_allclose(loss.derivative(margins, y), [-1, -1, -np.exp(-50), 0])
        np.testing.assert_allclose(loss.curvature(margins), [0, 0, np.exp(-50), 0])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["linear", "fourier", "relu"])
@pytest.mark.parametrize("loss", LOSSES)
def test_oracle_derivatives_match_finite_differences(loss, kind, form):
    rng = np.random.default_rng(1)
    x, y = simulate(loss=loss, density=0.5)
    source = MemorySource(Rows(form(x), y, rng.uniform(0, 3, len(y))))
    features = {"kind": kind, "count": None if kind == "linear" else 37}
    _, oracle = oracle_for(source, loss=loss, features=features, l2=0.5)
    rows, h = first_rows("train", len(y)), 3e-3
    w, v = rng.standard_normal((2, oracle.problem.size)) / 4
    above, below = oracle.gradient(rows, w + h * v), oracle.gradient(rows, w - h * v)

    slope = (above.loss - below.loss) / (2 * h)
    assert oracle.gradient(rows, w).change @ v == pytest.approx(slope, rel=1e-3)
    bend = (above.change - below.change) / (2 * h * len(y))
    hessian = oracle.hessian(rows, w)
    root = hessian.root()
    for product in (hessian.times(v), hessian.matrix() @ v, root.T @ (root @ v)):
        assert np.linalg.norm(product - bend) < 1e-3 * np.linalg.norm(bend)
    assert sparse.issparse(root) == (form is sparse.csr_array and kind == "linear")


@pytest.mark.parametrize("form", FORMS)
def test_merged_statistics_and_scalings(form):
    x, y = simulate(density=0.4)
    x[:, 0], x[7], weight = 0.1, 0, np.arange(len(y)) % 4 * 1.0
    weight[7], weight[:50] = 0, 0
    rows = Rows(form(x), y, weight)
    summary = Summary.of(rows[:50]).merge(Summary.of(rows[50:90])).merge(Summary.of(rows[90:]))
    repeated = np.repeat(x, weight.astype(int), axis=0)
    np.testing.assert_allclose(summary.mean, repeated.mean(axis=0), atol=1e-14)
    np.testing.assert_allclose(summary.variance, repeated.var(axis=0), atol=1e-14)

    def scaled(kind):
        result = Scaling.fit(kind, summary).apply(form(repeated if kind == "standard" else x))
        assert sparse.issparse(result) == summary.sparse
        return sparse.csr_array(result).toarray()

    np.testing.assert_allclose(scaled("standard").std(axis=0), [0] + [1] * 7, atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(scaled("unit_rows"), axis=1), x.any(axis=1))


def test_metrics_match_scikit_learn_with_ties_and_weights():
    rng = np.random.default_rng(0)
    margins, weights = rng.integers(-3, 4, 500) / 2, rng.uniform(0, 2, 500)
    y = np.where(margins + rng.standard_normal(500) > 0, 1.0, -1.0)
    options = {"sample_weight": weights}
    assert score(margins, Labels("logistic", y, weights)) == pytest.approx(
        {
            "test_loss": metrics.log_loss(y, 1 / (1 + np.exp(-margins)), **options),
            "test_auc": metrics.roc_auc_score(y, margins, **options),
            "test_accuracy": metrics.accuracy_score(y > 0, margins > 0, **options),
        }
    )
    rmse = score(margins, Labels("squared", y, weights))["test_rmse"]
    assert rmse == pytest.approx(metrics.root_mean_squared_error(y, margins, **options))
    assert score(margins, Labels("logistic", np.ones(500), weights))["test_auc"] is None
