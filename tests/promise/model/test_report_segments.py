"""Segments, the verdict, the other class's view, levels that matter and factors."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import expit
from sklearn import metrics

from promise import InputError, PromiseClassifier, PromiseRegressor
from promise.model.report.build import margins_here
from promise.model.report.groups import Groups
from promise.model.report.labelled import Labelled
from promise.model.report.probing import Probe
from promise.model.report.weak_segments import weak_segments
from promise.rows.blocks import Rows
from tests.promise.model.test_report import linear


def table(rows=3000, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.normal(size=rows), "age": rng.integers(18, 90, rows)})
    X["region"] = rng.choice(["north", "south", "west", ""], rows, p=[0.5, 0.3, 0.1, 0.1])
    return X, np.where(rng.random(rows) < expit(3 * X.a), "yes", "no"), rng


def test_each_segment_has_the_scores_of_its_own_rows():
    X, y, rng = table()
    weight = rng.integers(0, 3, len(y))
    model = PromiseClassifier().fit(X, y)
    chances, report = model.predict_proba(X)[:, 1], model.report(X, y, weight, by=["region", "age"])
    assert [s.value for s in report.segments[:4]] == ["north", "south", "west", None]
    assert len(report.segments) == 14 and report.segments[4].value.startswith("18 to ")
    for segment in report.segments:
        own = X.region == (segment.value or "")
        if segment.column == "age":
            own = X.age.between(*map(int, segment.value.split(" to ")))
        terms, weights = (y[own] == "yes", chances[own]), {"sample_weight": weight[own]}
        assert segment.rows == np.count_nonzero(weight[own])
        assert segment.metrics["auc"] == approx(metrics.roc_auc_score(*terms, **weights))
        assert segment.metrics["loss"] == approx(metrics.log_loss(*terms, **weights))
        means = np.average(terms, axis=1, weights=weight[own])
        assert (segment.actual, segment.predicted) == approx(means)


def test_any_cells_make_segments_and_no_row_is_lost():
    X, _, rng = table(600)
    y = X.a + rng.normal(size=600)
    by = {
        "shop": [f"s{n % 150}" for n in range(600)],
        "day": np.resize(np.array(["2024-01-02", "2024-01-01"], "datetime64[s]"), 600),
        "size": ["#DIV/0!", *np.resize(["10", "9"], 599)],
        "flag": X.a > 0,
    }
    model = PromiseRegressor().fit(X, y)
    found = pd.DataFrame(map(dict, model.report(X, y, by=by).segments)).groupby("column")
    assert set(found.rows.sum()) == {600}
    values = found.value.agg(lambda values: values.fillna("?").tolist())
    assert (len(values.shop), values.shop[-1]) == (101, "(others)")
    assert (values.day, values["size"]) == (["2024-01-01", "2024-01-02"], ["9", "10", "?"])
    for wrong in ("nowhere", X.region, {"short": [1, 2]}):
        with pytest.raises(InputError, match="by"):
            model.report(X, y, by=wrong)


def test_a_weak_segment_is_pointed_out_unasked():
    X, y, rng = table()
    model = PromiseClassifier().fit(X, y)
    X, y, _ = table(seed=1)
    assert not model.report(X, y).weak_segments
    west = X.region == "west"
    y[west] = rng.permutation(y[west])
    (weak,) = model.report(X, y).weak_segments
    assert (weak.column, weak.value, weak.rows) == ("region", "west", west.sum())
    assert weak.loss == approx(metrics.log_loss(y[west], model.predict_proba(X[west])))


def alarms(case, rows, trials, spoiled=1.0):
    """How often a true model has a weak segment among 100. In "groups", a group errs as one.

    The squared error of one segment, a fifth of the rows, is `spoiled` times that of the others.
    """
    rng, count = np.random.default_rng(0), 0
    loss = {"rare": "logistic", "heavy": "squared", "groups": "squared"}.get(case, case)
    model = linear(np.r_[1.0, 0.5, np.zeros(18)], loss)
    for _ in range(trials):
        x, noise, group = rng.normal(size=(rows, 20)), rng.normal(size=rows), None
        if case == "groups":
            group = rng.integers(0, 60, rows)
            x, noise = rng.normal(size=(60, 20))[group], rng.normal(size=60)[group] + noise / 3
        noise[x[:, -1] > 0.84] *= np.sqrt(spoiled)
        x[:, 0] -= 4 * (case == "rare")
        margins = model.margins(x)
        y = margins + (rng.standard_t(3, rows) if case == "heavy" else noise)
        if loss != "squared":
            y = (
                rng.poisson(np.exp(margins))
                if loss == "poisson"
                else rng.random(rows) < expit(margins)
            )
        groups = Groups()
        sample = groups.numbered(Labelled.of(model, Rows(x, 1.0 * y, group=group)))
        probe = Probe(
            model,
            sample._replace(margins=margins),
            lambda blocks: margins_here(model, blocks),
            groups,
        )
        with np.errstate(all="ignore"):
            found = weak_segments(probe, [])
        count += bool(found["weak_segments"])
    assert found["segment_search"]["tested"] > 90
    return count / trials


@pytest.mark.parametrize("case", ["logistic", "rare", "poisson", "squared", "heavy", "groups"])
def test_false_alarms_are_rare(case):
    assert alarms(case, 500, 20) <= 0.05


def test_a_doubled_error_is_found():
    assert alarms("squared", 5000, 3, spoiled=2) == 1


def test_balanced_weights_get_a_fair_verdict():
    X, _, rng = table()
    y = np.where(rng.random(len(X)) < expit(2.5 * X.a - 6), "fraud", "clean")
    model = PromiseClassifier(class_weight="balanced").fit(X, y)
    report = model.report(X, y)
    assert report.metrics["loss"] > 2 * report.baseline["loss"] and report.metrics["auc"] > 0.85
    assert report.verdict.kind == "ranks"
    assert (
        f"'fraud' averages {100 * model.predict_proba(X)[:, 1].mean():.3g}%"
        in report.verdict.detail
    )
    assert model.report(X, rng.permutation(y)).verdict.kind == "worse"
    assert PromiseClassifier().fit(X, y).report(X, y).verdict.kind == "better"


@pytest.mark.parametrize("grouped", [False, True])
def test_the_other_class_has_the_view_that_a_mirrored_model_gives(grouped):
    X, y, _ = table(600)
    groups = np.arange(600) % 30 if grouped else None
    ours, mirrored = (
        PromiseClassifier().fit(X, labels).report(X, labels, groups=groups)
        for labels in (y, np.where(y == "yes", "aye", y))
    )
    flipped, name = ours.flipped, "average_precision"
    assert flipped.positive == mirrored.positive == "no"
    for field in ("metrics", "baseline", "intervals"):
        assert getattr(flipped, field)[name] == approx(getattr(mirrored, field)[name])
    assert flipped.curves[0].recall == approx(mirrored.curves[0].recall)
    assert [b.actual for b in flipped.calibration] == approx(
        [b.actual for b in mirrored.calibration]
    )


@pytest.mark.parametrize("features", ["linear", {"kind": "fourier", "count": 100}])
def test_a_chart_has_the_levels_that_matter_and_counts_the_rest(features):
    rng = np.random.default_rng(0)
    level = np.r_[np.arange(2000) % 80, [80] * 12]
    X, y = pd.DataFrame({"shop": [f"s{n}" for n in level]}), 5.0 * (level == 80)
    y += rng.normal(size=len(y)) / 10
    (effect,) = PromiseRegressor(features=features).fit(X, y).report(X, y).effects
    assert (effect.values[-1], len(effect.values), effect.left_out) == ("s80", 12, 69)


def test_factors_and_relativities_multiply_the_prediction():
    X, _, rng = table()
    y = rng.poisson(np.exp(0.3 * X.a + 0.5 * (X.region == "west")))
    model = PromiseRegressor(loss="poisson", l1=0.03).fit(X, y)
    report = model.report(X, y)
    terms = {term.name: term for term in report.coefficients}
    rows = pd.DataFrame({"a": [0, 1, 0], "age": 0, "region": ["north", "north", "west"]})
    base, more, west = model.predict(rows)
    assert report.intercept_factor * terms["region=north"].factor == approx(base)
    assert (terms["a"].factor, terms["region=west"].relativity) == approx(
        (more / base, west / base)
    )
    assert west > 1.1 * base and terms["region=north"].base
    assert terms["region=west"].share == approx((X.region == "west").mean(), abs=1e-4)
    assert report.zero_coefficients == np.count_nonzero(model.coef_ == 0) > 0
    assert PromiseRegressor().fit(X, y).report(X, y).coefficients[0].factor is None
