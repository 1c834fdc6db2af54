import numpy as np
import pytest
from scipy import sparse

from promise.contract.errors import InputError
from promise.contract.jobs import TrainingSpec
from promise.optimizers import OPTIMIZERS
from promise.preconditioners import PRECONDITIONERS
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from tests.promise.problems import (
    MINIBATCH_OPTIMIZERS,
    Recorder,
    fit,
    gap,
    objective,
    optimum,
    simulate,
    train,
)

LOSSES = ["logistic", "squared"]
# As auto takes small problems, and as it takes large ones.
PATHS = {
    "whole": {},
    "minibatch": {"optimizer": {"batch_size": 32}, "preconditioner": {"kind": "nyssn"}},
}


@pytest.mark.parametrize("preconditioner", [*PRECONDITIONERS, "none"])
@pytest.mark.parametrize("optimizer", OPTIMIZERS)
@pytest.mark.parametrize("loss", LOSSES)
def test_any_pairing_reaches_the_optimum(loss, optimizer, preconditioner):
    x, y = simulate(320, 6, loss, density=0.7)
    form = sparse.csr_array if optimizer in ("saga", "sgd") else np.asarray
    outcome = fit(
        form(x),
        y,
        loss=loss,
        l2=0.02,
        epochs=25,
        optimizer={"kind": optimizer, "batch_size": None if optimizer == "newton" else 32},
        preconditioner={"kind": preconditioner},
    )
    assert gap(outcome, x, y) < (2e-2 if optimizer == "sgd" else 1e-4)


def awkward(name, loss):
    shape = {"more columns than rows": (40, 300), "five rows": (5, 3)}.get(name, (400, 8))
    x, y = simulate(*shape, loss, seed=3)
    if name == "a huge column":
        x[:, 2] *= 1e5
    elif name == "a constant column":
        x[:, 2] = 100
    elif name == "a duplicate column":
        x[:, 2] = x[:, 3]
    elif name == "zero rows":
        x[::3] = 0
    elif name == "more columns than rows":
        x += 3
    return x, y


AWKWARD = ["a huge column", "a constant column", "a duplicate column", "zero rows"]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("name", [*AWKWARD, "more columns than rows", "five rows"])
@pytest.mark.parametrize("loss", LOSSES)
def test_awkward_data_reaches_the_optimum(loss, name, form):
    x, y = awkward(name, loss)
    outcome = fit(form(x), y, loss=loss)
    assert (outcome.stop_reason, outcome.warnings) == ("converged", [])
    assert gap(outcome, x, y) < 1e-6


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("loss", LOSSES)
def test_awkward_data_in_minibatches(loss, name):
    x, y = awkward(name, loss)
    assert gap(fit(x, y, loss=loss, **PATHS["minibatch"]), x, y) < 1e-6


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("case", ["small", "one of 1,000"])
@pytest.mark.parametrize("loss", LOSSES)
def test_integer_weights_equal_repeated_rows(loss, case, path):
    x, y = simulate(600, 5, loss)
    weight = np.random.default_rng(0).integers(0, 4, 600)
    weight[17] = 1000 if case == "one of 1,000" else 1
    settings = {
        "loss": loss,
        "l2": 1 / weight.sum(),
        "scaling": "standard",
        "tolerance": 1e-8,
        "epochs": 300,
        **PATHS[path],
    }
    weighted = fit(x, y, weight.astype(float), **settings).model
    repeated = fit(np.repeat(x, weight, axis=0), np.repeat(y, weight), **settings).model
    np.testing.assert_allclose(weighted.margins(x), repeated.margins(x), atol=1e-5)


@pytest.mark.parametrize("path", PATHS)
def test_a_chunk_of_zero_weights(path):
    x, y = simulate(600, 5)
    weight = np.where(np.arange(600) < 200, 0.0, 2.0)
    rows = Rows(x, y, weight)
    source = MemorySource(rows)
    source.chunk_sizes = lambda split: [200] * 3 if split == "train" else []
    source.read = lambda split, chunk: rows[200 * chunk : 200 * chunk + 200]
    outcome = train(TrainingSpec(scaling="none", **PATHS[path]), source)
    assert outcome.resolved.l2 == 1 / 600
    assert gap(outcome, x[200:], y[200:]) < 1e-7


@pytest.mark.parametrize("preconditioner", [None, *PRECONDITIONERS, "none"])
def test_a_huge_penalty_leaves_the_base_rate(preconditioner):
    x, _ = simulate(1000)
    y = (np.arange(1000) % 20 > 0) * 1.0
    model = fit(x, y, l2=1e6, preconditioner={"kind": preconditioner}).model
    np.testing.assert_allclose(model.predict_proba(x), 0.95, atol=1e-4)


def test_a_huge_offset_in_the_target_does_not_slow_the_first_epoch():
    x, y = simulate(3000, loss="squared")
    assert gap(fit(x, y + 1e8, loss="squared", epochs=1, **PATHS["minibatch"]), x, y + 1e8) < 0.05


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_one_far_outlier_does_not_pass_for_convergence(form, intercept):
    x, y = simulate(3000, 5)
    clean = fit(x[1:], y[1:], l2=1e-3, intercept=intercept).model.coef
    column = np.abs(clean).argmax()
    x[0, column], y[0] = 1e9, clean[column] > 0
    outcome = fit(form(x), y, l2=1e-3, intercept=intercept)
    assert outcome.stop_reason == "converged"
    np.testing.assert_allclose(outcome.model.coef, clean, atol=1e-3)


def test_one_far_outlier_among_relu_features_does_not_pass_for_convergence():
    x, y = simulate(1000, 4)
    x[0, 0] = 1e9
    outcome = fit(x, y, features={"kind": "relu", "count": 50}, epochs=20, tolerance=1e-5)
    learned = outcome.result.train_loss < 0.6
    assert learned or (outcome.stop_reason == "max_epochs" and "outliers" in outcome.warnings[-1])


def test_relu_features_bend_away_from_the_origin_only_with_an_intercept():
    x = np.linspace(-2, 2, 400)[:, None]
    y, settings = np.sin(2 * x[:, 0]), {"features": {"kind": "relu", "count": 100}, "l2": 1e-6}
    model = fit(x, y, loss="squared", **settings).model
    assert np.abs(model.predict(x) - y).max() < 0.1
    model = fit(x, y, loss="squared", intercept=False, **settings).model
    np.testing.assert_allclose(model.predict(3 * x), 3 * model.predict(x), atol=1e-4)


def test_one_epoch_learns_that_a_class_is_rare():
    x, _ = simulate(20_000, 5)
    y = (np.arange(len(x)) % 500 == 0).astype(float)
    assert fit(x, y, epochs=1).model.predict_proba(x).mean() < 0.01


def test_a_class_with_no_weight_is_refused():
    x, y = simulate(100, 3)
    with pytest.raises(InputError, match="one have a weight of zero"):
        fit(x, y, weight=0.3 * y)


def test_a_few_sentinel_values_among_many_rows():
    x, y = simulate(101_000, 5)
    x[:5, 0] = 999_999
    outcome = fit(x, y, scaling="standard")
    assert (outcome.stop_reason, outcome.warnings) == ("converged", [])


def test_a_near_perfect_fit_on_float32_features_converges():
    x, _ = simulate(3000, 5)
    features = {"kind": "fourier", "count": 200}
    outcome = fit(x, x[:, 0], loss="squared", features=features, tolerance=1e-6)
    assert outcome.stop_reason == "converged"
    assert gap(outcome, outcome.model.features.transform(x).astype(float), x[:, 0]) < 1e-6


def test_a_whole_batch_reports_the_loss_after_its_step():
    x, y = simulate(9000)
    outcome = fit(x, y, epochs=1, optimizer={"batch_size": len(y)})
    loss = objective(x, y, outcome.model.coef, outcome.model.intercept, "logistic", 0)
    assert outcome.result.train_loss == pytest.approx(loss)


def test_no_penalty_and_a_perfect_fit():
    x, _ = simulate()
    outcome = fit(x, x @ np.arange(8.0) + 1e4, loss="squared", l2=0)
    assert outcome.stop_reason == "converged"
    np.testing.assert_allclose(outcome.model.coef, np.arange(8), atol=1e-6)


@pytest.mark.parametrize("kind", ["fourier", "relu"])
def test_random_features_reach_their_optimum(kind):
    x, y = simulate(3000, 4)
    settings = {"features": {"kind": kind, "count": 150}, "optimizer": {"batch_size": 128}}
    outcome = fit(x, y, **settings, preconditioner={"rank": 40})
    assert outcome.stop_reason == "converged"
    assert gap(outcome, outcome.model.features.transform(x).astype(float), y) < 1e-6


@pytest.mark.parametrize("rate", [300, 1e100])
@pytest.mark.parametrize("optimizer", MINIBATCH_OPTIMIZERS)
@pytest.mark.parametrize("loss", LOSSES)
def test_a_blow_up_is_undone_and_reported(loss, optimizer, rate):
    x, y = simulate(loss=loss)
    options = {"kind": optimizer, "learning_rate": rate, "batch_size": 50}
    outcome = fit(x, y, loss=loss, optimizer=options, epochs=15)
    assert any("blew up" in warning for warning in outcome.warnings)
    assert gap(outcome, x, y) < 0.05


@pytest.mark.parametrize("rate", [3, 8, 1e9])
@pytest.mark.parametrize("loss", LOSSES)
def test_never_worse_than_zero(loss, rate):
    x, y = simulate(loss=loss)
    y = np.random.default_rng(0).permutation(
        y - y.mean() if loss == "squared" else np.arange(400) % 2.0
    )
    outcome = fit(x, y, loss=loss, l2=0.01, optimizer={"learning_rate": rate}, epochs=1)
    model = outcome.model
    zero = objective(x, y, np.zeros(8), 0, loss, 0.01)
    assert objective(x, y, model.coef, model.intercept, loss, 0.01) <= zero
    assert any("every coefficient is zero" in warning for warning in outcome.warnings)


def test_tiny_steps_are_not_convergence():
    x, y = simulate()
    outcome = fit(x, y, optimizer={"learning_rate": 1e-12})
    assert (outcome.stop_reason, outcome.result.epoch) == ("max_epochs", 100)
    assert "Try more epochs" in outcome.warnings[0]


def test_a_tighter_tolerance_gets_closer():
    x, y = simulate()
    best = optimum(x, y, "logistic", 1 / 400)[0]
    for tolerance in (1e-2, 1e-5, 1e-9):
        outcome = fit(x, y, tolerance=tolerance, **PATHS["minibatch"])
        assert outcome.stop_reason == "converged"
        assert np.abs(outcome.model.coef - best).max() < 20 * tolerance


def test_epochs_alone_runs_exactly_that_many_and_counts_passes():
    x, y = simulate()
    for kind, passes in (("saga", 30), ("svrg", 60)):
        outcome = fit(x, y, epochs=30, optimizer={"kind": kind, "batch_size": 64})
        assert (outcome.stop_reason, outcome.warnings) == ("epochs", [])
        assert (outcome.result.epoch, outcome.result.passes) == (30, passes)


def test_the_curve_and_a_time_limit():
    x, y = simulate(18_000, 3)
    source, seen = MemorySource(Rows(x[:9000], y[:9000]), Rows(x[9000:], y[9000:])), Recorder()
    spec = TrainingSpec(epochs=2, optimizer={"batch_size": 100})
    outcome = train(spec, source, observer=seen)
    assert [point.seq for point in seen.points] == list(range(1, 19))
    assert [point.test_rows for point in seen.points] == [8192] * 17 + [9000]
    margins = outcome.model.margins(x[9000:])
    loss = np.logaddexp(0, (1 - 2 * y[9000:]) * margins).mean()
    assert outcome.result.test_loss == pytest.approx(loss)

    cut = train(spec.model_copy(update={"max_seconds": 1e-9}), source)
    assert (cut.stop_reason, cut.result.step, cut.result.test_rows) == ("max_seconds", 1, 9000)


@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_the_resolved_spec_repeats_the_run(preset):
    x, y = simulate(2000, 4)
    source, seen = MemorySource(Rows(x, y)), Recorder()
    features = {"kind": "fourier", "count": 200}
    spec = TrainingSpec(preset=preset, features=features, preconditioner={"rank": 20}, epochs=5)
    first = train(spec, source, observer=seen)
    assert seen.specs[-1] == first.resolved
    assert None not in first.resolved.preconditioner.model_dump().values()
    again = train(TrainingSpec(**first.resolved.model_dump()), source)
    assert again.resolved == first.resolved
    np.testing.assert_array_equal(again.model.coef, first.model.coef)
