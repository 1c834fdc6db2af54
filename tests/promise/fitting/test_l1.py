import numpy as np
import pytest
from glum import GeneralizedLinearRegressor, TweedieDistribution
from scipy import optimize, sparse
from scipy.special import expit, softmax
from sklearn.linear_model import Lasso

from promise import PromiseClassifier, PromiseRegressor
from promise.contract.errors import InputError
from promise.contract.jobs import TrainingSpec
from promise.optimizers import proximal
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from promise.training.checkpoint import Checkpoints
from promise.training.observer import Interrupted
from tests.promise.problems import Recorder, fit, train

FAMILIES = {
    "squared": "normal",
    "logistic": "binomial",
    "poisson": "poisson",
    "gamma": "gamma",
    "tweedie": TweedieDistribution(1.5),
}


def simulate(loss, rows=600, columns=30):
    """Five of the correlated columns matter."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((rows, columns)) + rng.standard_normal((rows, 1)) + 1
    margins = x[:, :5] @ [0.6, -0.6, 0.4, -0.4, 0.3]
    counts = rng.poisson(np.exp(margins))
    labels = {
        "squared": margins + rng.standard_normal(rows),
        "logistic": rng.random(rows) < expit(2 * margins),
        "poisson": counts,
        "gamma": rng.gamma(2, np.exp(margins) / 2),
        "tweedie": rng.gamma(counts),
    }
    return x, labels[loss].astype(float), rng.uniform(0.5, 2, rows)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("l2", [None, 0.05])
@pytest.mark.parametrize("loss", FAMILIES)
def test_it_has_glums_objective_and_zeros(loss, l2, form):
    x, y, weight = simulate(loss)
    l1, ridge = 0.02, l2 or 0
    outcome = fit(form(x), y, weight, loss=loss, l1=l1, l2=l2)
    theirs = GeneralizedLinearRegressor(
        family=FAMILIES[loss], alpha=l1 + ridge, l1_ratio=l1 / (l1 + ridge), gradient_tol=1e-8
    ).fit(x, y, weight)

    def objective(coef, intercept):
        means = theirs.link_instance.inverse(x @ coef + intercept)
        deviance = theirs.family_instance.deviance(y, means, sample_weight=weight / weight.sum())
        return deviance / 2 + l1 * np.abs(coef).sum() + ridge / 2 * coef @ coef

    model = outcome.model
    best = objective(theirs.coef_, theirs.intercept_)
    assert objective(model.coef, model.intercept) == pytest.approx(best, rel=1e-8)
    np.testing.assert_array_equal(model.coef == 0, theirs.coef_ == 0)
    assert 5 <= np.count_nonzero(model.coef) <= 27
    assert (outcome.stop_reason, outcome.resolved.l2) == ("converged", ridge)


@pytest.mark.parametrize("most", [proximal.MOST_WORKING, 40])
def test_a_wide_table_needs_only_a_working_set(monkeypatch, most):
    monkeypatch.setattr(proximal, "MOST_WORKING", most)
    rng = np.random.default_rng(0)
    x = sparse.random_array((500, 50_000), density=0.002, rng=rng, format="csr")
    x = sparse.hstack([sparse.random_array((500, 10), density=0.3, rng=rng), x], format="csr")
    y = x[:, :10] @ np.arange(1.0, 11) + rng.standard_normal(500)
    ours = PromiseRegressor(l1=0.006).fit(x, y)
    theirs = Lasso(alpha=0.006, tol=1e-10).fit(x, y)
    assert np.count_nonzero(theirs.coef_) > 40
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    np.testing.assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_many_classes_meet_the_conditions_of_an_optimum(form):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((800, 20))
    y = (x[:, :6] + rng.gumbel(size=(800, 6))).argmax(axis=1)
    model = PromiseClassifier(l1=0.02, scaling="none").fit(form(x), y)
    residuals = softmax(x @ model.coef_.T + model.intercept_, axis=1) - np.eye(6)[y]
    gradient, used = residuals.T @ x / len(y), model.coef_ != 0
    np.testing.assert_allclose(gradient[used], -0.02 * np.sign(model.coef_[used]), atol=1e-6)
    assert np.abs(gradient[~used]).max() < 0.02 and np.abs(residuals.mean(axis=0)).max() < 1e-6
    assert used.diagonal().all() and used.sum() < 30 and model.n_iter_ < 8


@pytest.mark.parametrize("most", [proximal.MOST_WORKING, 8])
def test_monotone_gives_the_constrained_least_squares(monkeypatch, most):
    monkeypatch.setattr(proximal, "MOST_WORKING", most)
    x, y, _ = simulate("squared")
    signs = np.resize([-1, -1, 1, 0], 30)
    bounds = np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)
    expected = optimize.lsq_linear(x - x.mean(axis=0), y - y.mean(), bounds, method="bvls").x
    found = PromiseRegressor(0, monotone=dict(enumerate(signs.tolist()))).fit(x, y).coef_
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert found[0] == 0 and (found * signs >= 0).all()


def test_auto_finds_the_few_columns_that_matter():
    x, y, _ = simulate("squared", 1000, 200)
    seen = Recorder()
    outcome = fit(x, y, observer=seen, l1="auto")
    best = min(seen.path, key=lambda point: point.validation_loss)
    assert seen.path[0].l1 < outcome.resolved.l1 == best.l1 < seen.path[-1].l1
    used = np.count_nonzero(outcome.model.coef)
    assert outcome.model.coef[:5].all() and used < 60
    again = train(outcome.resolved, MemorySource(Rows(x, y)))
    np.testing.assert_array_equal(again.model.coef, outcome.model.coef)


def test_auto_is_judged_on_the_latest_rows():
    rng = np.random.default_rng(0)
    x, time = rng.standard_normal((1000, 3)), np.arange(1000.0)
    y = np.where(time < 750, 1, -1) * x[:, 0] + rng.standard_normal(1000)
    assert PromiseRegressor(l1="auto").fit(x, y).coef_[0] > 0.3
    with pytest.warns(UserWarning, match="every coefficient is zero"):
        assert not PromiseRegressor(l1="auto").fit(x, y, time=time).coef_.any()


def test_both_penalties_can_be_chosen():
    x, y, _ = simulate("logistic")
    model = PromiseClassifier([1e-3, 10], l1=[0.01, 10]).fit(x, y)
    assert (model.l1_, model.l2_) == (0.01, 1e-3)
    assert [(point["l1"], point["l2"]) for point in model.path_] == [(0.01, 1e-3), (0.01, 10)]


@pytest.mark.parametrize("steps", [1, 3, 6])
def test_an_interrupted_job_resumes_to_the_bit(tmp_path, steps):
    class Stopping(Recorder):
        asked = 0

        def should_stop(self):
            self.asked += 1
            return self.asked > steps

    source = MemorySource(Rows(*simulate("poisson")))
    spec = TrainingSpec(loss="poisson", l1="auto")
    with pytest.raises(Interrupted):
        train(spec, source, Stopping(), checkpoints=Checkpoints(tmp_path, 30))
    resumed = train(spec, source, checkpoints=Checkpoints(tmp_path, 30))
    np.testing.assert_array_equal(resumed.model.coef, train(spec, source).model.coef)


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"features": "learned"}, "l1"),
        ({"features": "trees"}, "l1"),
        ({"features": "fourier"}, "l1"),
        ({"optimizer": {"kind": "saga"}}, "optimizer.kind"),
        ({"optimizer": {"average": True}}, "optimizer.average"),
        ({"optimizer": {"batch_size": 5}}, "optimizer.batch_size"),
        ({"preconditioner": {"rank": 5}}, "preconditioner.rank"),
    ],
)
def test_what_cannot_give_zeros_is_refused(settings, field):
    with pytest.raises(InputError) as caught:
        fit(*simulate("squared"), l1=0.1, **settings)
    assert caught.value.field == field
