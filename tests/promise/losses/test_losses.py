import numpy as np
import pytest
from scipy.special import expit, softmax
from sklearn import metrics

from promise.losses import LOSSES
from promise.losses.softmax import Softmax

# Each loss, with labels that it takes.
EXAMPLES = {
    "logistic": (LOSSES["logistic"](), [0.0, 1.0]),
    "softmax": (Softmax((2.0, 3.0, 7.0)), [2.0, 3.0, 7.0]),
    "squared": (LOSSES["squared"](), [-1.0, 0.5, 2.0]),
    "poisson": (LOSSES["poisson"](), [0.0, 1.0, 4.0]),
    "gamma": (LOSSES["gamma"](), [0.2, 1.0, 4.5]),
    "tweedie": (LOSSES["tweedie"](), [0.0, 0.3, 4.5]),
}
RNG = np.random.default_rng(0)


def test_every_loss_has_an_example():
    assert EXAMPLES.keys() >= LOSSES.keys()


@pytest.mark.parametrize("name", EXAMPLES)
def test_derivatives_match_finite_differences(name):
    (loss, labels), h = EXAMPLES[name], 1e-5
    margins, v = RNG.uniform(-4, 4, (2, 60, loss.outputs))
    y = loss.targets(RNG.choice(labels, 60))
    slope = (loss.value(margins + h * v, y) - loss.value(margins - h * v, y)) / (2 * h)
    hessian = (loss.derivative(margins + h * v, y) - loss.derivative(margins - h * v, y)) / (2 * h)
    np.testing.assert_allclose((loss.derivative(margins, y) * v).sum(1), slope[:, 0], 1e-7, 1e-8)
    product = loss.quadratic.derivative(v, loss.curvature(margins, y))
    np.testing.assert_allclose(product, hessian, 1e-7, 1e-8)


def test_logistic_loss_is_stable_at_any_margin():
    loss, margins, y = LOSSES["logistic"](), np.array([-1e300, -800, 50, 1e300]), np.ones(4)
    with np.errstate(over="raise", invalid="raise"):
        np.testing.assert_allclose(loss.value(margins, y), [1e300, 800, np.exp(-50), 0])
        np.testing.assert_allclose(loss.derivative(margins, y), [-1, -1, -np.exp(-50), 0])
        np.testing.assert_allclose(loss.curvature(margins, y), [0, 0, np.exp(-50), 0])


@pytest.mark.parametrize("power", [1, 1.2, 1.5, 1.999, 2])
def test_a_log_link_loss_is_half_of_scikit_learns_deviance(power):
    margins, y = RNG.standard_normal(200), RNG.integers(power == 2, 5, 200) * 0.7
    ours = LOSSES["tweedie"](power).value(margins[:, None], y[:, None]).mean()
    assert 2 * ours == pytest.approx(metrics.mean_tweedie_deviance(y, np.exp(margins), power=power))


def test_the_softmax_loss_is_scikit_learns_log_loss():
    (loss, labels), margins = EXAMPLES["softmax"], 5 * RNG.standard_normal((200, 3))
    y = RNG.choice(labels, 200)
    expected = metrics.log_loss(y, softmax(margins, axis=1))
    assert loss.value(margins + 900, loss.targets(y)).mean() == pytest.approx(expected)


def test_metrics_match_scikit_learn_with_ties_and_weights():
    margins, weights = RNG.integers(-3, 4, 500) / 2, RNG.uniform(0, 2, 500)
    y = np.where(margins + RNG.standard_normal(500) > 0, 1.0, -1.0)
    logistic, options = LOSSES["logistic"](), {"sample_weight": weights}
    loss = np.average(logistic.value(margins, y), weights=weights)
    assert loss == pytest.approx(metrics.log_loss(y, expit(margins), **options))
    assert logistic.metrics(margins, y, weights) == pytest.approx(
        {
            "auc": metrics.roc_auc_score(y, margins, **options),
            "accuracy": metrics.accuracy_score(y > 0, margins > 0, **options),
        }
    )
    rmse = LOSSES["squared"]().metrics(margins, y, weights)["rmse"]
    assert rmse == pytest.approx(metrics.root_mean_squared_error(y, margins, **options))
    assert np.isnan(logistic.metrics(margins, np.ones(500), weights)["auc"])
