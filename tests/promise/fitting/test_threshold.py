"""Costs choose a threshold, which every use of the model then follows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.special import expit

from promise import InputError, PromiseClassifier
from promise.fitting.threshold import cheapest_threshold
from promise.model.report.ranking import Ranking
from tests.policies import run_onnx
from tests.promise.problems import fit

COSTS = {"false_negative": 5, "false_positive": 1}


def table(rows, seed=0, chance=lambda x: expit(2 * x - 2)):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 2))
    return x, (rng.random(rows) < chance(x[:, 0])).astype(float)


def cost(y, called):
    return np.mean(5 * y * (1 - called) + (1 - y) * called)


def test_the_cheapest_threshold_is_that_of_trying_every_one():
    x, y = table(3000)
    margins, gains = x[:, 0].round(2), np.where(y, 5.0, -1.0)
    threshold = cheapest_threshold(margins, gains, 0.9)
    assert cost(y, expit(margins) > threshold) == min(cost(y, margins > m) for m in set(margins))
    assert len(str(threshold)) <= 6
    assert cheapest_threshold(margins, gains, threshold + 0.004) == threshold + 0.004
    assert cheapest_threshold(margins, gains, 0.9, groups=np.arange(3000) % 2) == 0.9
    assert cheapest_threshold(margins, -np.ones(3000), 0.5) > expit(margins.max())
    assert cheapest_threshold(margins, np.ones(3000), 0.5) < expit(margins.min())


@pytest.mark.parametrize("class_weight", [None, "balanced"])
@pytest.mark.parametrize("l2", [1e-4, 1.0], ids=["calibrated", "shrunk"])
def test_new_rows_cost_little_more_than_with_the_true_probabilities(class_weight, l2):
    (x, y), (new_x, new_y) = table(4000), table(50_000, seed=1)
    options = {"costs": COSTS, "class_weight": class_weight, "l2": l2}
    best = cost(new_y, expit(2 * new_x[:, 0] - 2) > 1 / 6)
    outcome, fitted = fit(x, y, **options), PromiseClassifier(**options).fit(x, y)
    assert outcome.resolved.costs.false_negative == 5
    for model in (outcome.model, fitted):
        assert cost(new_y, model.predict(new_x)) < 1.03 * best
    if not class_weight:
        assert (fitted.threshold_ == 0.1667) == (l2 < 1)


def test_by_time_the_latest_rows_choose():
    x, y = table(8000)
    y[7000:] = table(8000, chance=lambda x: expit(2 * x))[1][7000:]
    fitted = PromiseClassifier(costs=COSTS)
    assert fitted.fit(x, y, time=np.arange(8000)).threshold_ < 0.07 < fitted.fit(x, y).threshold_


@pytest.mark.parametrize("features", [{"kind": "learned", "count": 16}, "trees"])
def test_a_learned_model_is_judged_on_rows_that_it_did_not_see(features):
    x, y = table(600, chance=lambda x: 0.4 + 0 * x)
    fitted = PromiseClassifier(costs=COSTS, features=features).fit(x, y)
    assert fitted.predict(table(500, seed=1)[0]).mean() > 0.98


def test_the_file_the_report_and_onnx_keep_the_threshold():
    x, y = table(1000)
    fitted = pickle.loads(pickle.dumps(PromiseClassifier(costs=COSTS).fit(x, y)))
    probabilities = fitted.predict_proba(x)[:, 1]
    called = probabilities > fitted.threshold_
    assert called.sum() > 1.5 * (probabilities > 0.5).sum()
    assert_array_equal(fitted.predict(x), called)
    assert_array_equal(fitted.predict(x, threshold=0.5), probabilities > 0.5)
    assert_array_equal(run_onnx(fitted.to_onnx(), pd.DataFrame(x))["prediction"], called)
    report = fitted.report(x, y)
    assert report.threshold == fitted.threshold_
    assert report.threshold in report.curves[0].thresholds
    assert np.sum(report.confusion, axis=0)[1] == called.sum()


@pytest.mark.parametrize(
    ("classes", "spec", "words"),
    [(3, {}, "two classes, but there are 3"), (2, {"loss": "squared"}, "does not apply")],
)
def test_costs_need_two_classes(classes, spec, words):
    with pytest.raises(InputError, match=words) as refusal:
        fit(table(60)[0], np.arange(60.0) % classes, costs=COSTS, **spec)
    assert refusal.value.field == "costs"


@pytest.mark.parametrize(("middle", "spread"), [(0, 1), (0, 12), (-8, 1), (0, 1e-4)])
def test_a_curves_stops_are_short_and_counted_as_written(middle, spread):
    x, y = table(5000)
    scores, ranking = middle + spread * x[:, 0], Ranking(10**6)
    ranking.add(scores, y > 0, np.ones(5000))
    ranking.settle()
    curve = ranking.curve(1, 1000)
    assert {0.137, 0.5} < set(curve.thresholds)
    assert np.median([len(str(stop)) for stop in curve.thresholds if stop % 0.001 > 1e-9]) < 12
    called = expit(scores[y > 0]) > np.array(curve.thresholds)[:, None]
    assert curve.recall == pytest.approx(called.mean(axis=1), abs=1e-12)
    assert spread > 1 or -np.diff(curve.recall).min() < 0.02
