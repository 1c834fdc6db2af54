"""Paired comparisons of models on simulated rows."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import expit
from sklearn import metrics

from promise import InputError
from promise.model import comparison
from promise.model.report.build import build_report
from promise.rows.blocks import Rows
from tests.promise.model.test_report import linear


def draw(loss, rows, rng, copies=1):
    """Each group's `copies` rows share most of their inputs and their noise."""
    group = np.arange(rows) // copies
    x = rng.normal(size=(rows, 2))[group] + 0.1 * rng.normal(size=(rows, 2))
    if loss == "logistic":
        y = rng.random(rows)[group] < expit(x @ [1.5, 0.7])
    else:
        y = x @ [1.5, 0.7] + rng.normal(size=rows)[group]
    return Rows(x, 1.0 * y, rng.uniform(0.5, 2, rows), group=group if copies > 1 else None)


def compare(a, b, rows):
    return comparison.compare(a, b, [rows], [rows[:7], rows[7:]])


def test_the_scores_are_those_of_scikit_learn():
    a, b = linear([1.5, 0]), linear([1.5, 0.5])
    rows = draw("logistic", 500, np.random.default_rng(0))
    rows.x[:] = (8 * rows.x).round() / 8  # for exact ties
    found = compare(a, b, rows).differences
    for name, score in {
        "loss": metrics.log_loss,
        "auc": metrics.roc_auc_score,
        "accuracy": lambda y, p, **weight: metrics.accuracy_score(y, p > 0.5, **weight),
    }.items():
        old, new = (
            score(rows.y, m.predict_proba(rows.x), sample_weight=rows.weight) for m in (a, b)
        )
        assert (found[name].a, found[name].b, found[name].value) == approx((old, new, new - old))


def test_the_interval_is_that_of_a_paired_t_test():
    a, b = linear([1.5, 0], "squared"), linear([1.4, 0.6], "squared")
    rows = replace(draw("squared", 12, np.random.default_rng(0)), weight=None)
    old, new = (np.abs(model.predict(rows.x) - rows.y) for model in (a, b))
    expected = stats.ttest_rel(new, old).confidence_interval()
    assert compare(a, b, rows).differences["mae"].interval == approx(tuple(expected))


@pytest.mark.parametrize(("loss", "copies"), [("logistic", 1), ("squared", 1), ("logistic", 6)])
def test_intervals_cover_the_true_difference_95_times_in_100(loss, copies):
    a, b, rng = linear([1.5, 0.2], loss), linear([1.3, 0.8], loss), np.random.default_rng(0)
    truth = compare(a, b, draw(loss, 300_000, rng)).differences
    runs = [compare(a, b, draw(loss, 400 * copies, rng, copies)) for _ in range(800)]
    assert len(truth) == 3
    for name, true in truth.items():
        intervals = (run.differences[name].interval for run in runs)
        assert 0.92 <= np.mean([low <= true.value <= high for low, high in intervals]) <= 0.98, name


def test_pairing_finds_a_gain_that_overlapping_intervals_hide():
    a, b = linear([1.5, 0.3]), linear([1.5, 0.7])
    rows = draw("logistic", 3000, np.random.default_rng(0))
    old, new = (build_report(model, [rows]).intervals["loss"] for model in (a, b))
    assert old[0] < new[1]
    assert compare(a, b, rows).verdict.startswith("B is better")
    assert [entry.better for entry in compare(b, a, rows).differences.values()][:2] == ["a", "a"]
    for found in (compare(a, b, rows[:40]), compare(a, a, rows)):
        assert found.better is None
        assert "cannot tell" in found.verdict


def test_models_with_different_losses_are_not_ranked():
    rows = draw("squared", 300, np.random.default_rng(0))
    rows = replace(rows, y=np.exp(rows.y))
    found = compare(linear([9, 4], "squared"), linear([1.5, 0.7], "gamma"), rows)
    assert (list(found.differences), found.better) == (["rmse", "mae"], None)
    assert "squared and B's is gamma" in found.verdict


def test_a_class_that_one_model_lacks_is_its_error():
    a, b = linear([1, 0], labels=[1, 2]), linear([[0, 9], [-1, 0], [1, 0]], labels=[0, 1, 2])
    rows = Rows(np.array([[0.0, 1], [-1, 0], [1, 0], [2, 0]]), np.array([0.0, 1, 2, 2]))
    found = comparison.compare(a, b, [rows], [rows])
    assert (found.differences["accuracy"].a, found.differences["accuracy"].b) == (0.75, 1)
    assert found.differences["loss"].a == approx(np.log1p(np.exp([-1, -1, -2])).mean())
    assert "the label of 1 row" in found.warnings[0]


def test_one_row_or_one_group_gives_no_interval():
    a, b = linear([1, 0], "squared"), linear([1, 1], "squared")
    rows = draw("squared", 20, np.random.default_rng(0), copies=20)
    for few in (rows, replace(rows[:1], group=None)):
        found = compare(a, b, few)
        assert (found.differences["loss"].interval, found.better) == (None, None)


def test_what_cannot_be_compared_is_refused():
    rows, a = draw("logistic", 20, np.random.default_rng(0)), linear([1, 0])
    for b, other, words in [
        (linear([1, 0], "squared"), rows, "classes and the other amounts"),
        (linear([1, 0], labels=[1, 2]), rows, "different classes"),
        (a, replace(rows, y=1 - rows.y), "different labels or weights"),
        (a, replace(rows, weight=None), "different labels or weights"),
        (a, rows[:10], "different labels or weights"),
    ]:
        with pytest.raises(InputError, match=words):
            comparison.compare(a, b, [rows], [other])
    with pytest.raises(InputError, match="No row has a label"):
        compare(a, a, replace(rows, y=rows.y * np.nan))
    with pytest.raises(InputError, match="No label is one of"):
        compare(a, a, replace(rows, y=rows.y + 5))
