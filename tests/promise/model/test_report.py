"""Reports at the edges: many rows, classes and columns, and how often the intervals hold."""

import tracemalloc

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.special import expit, softmax
from sklearn import metrics

from promise import InputError
from promise.contract.reports import Report
from promise.encoding.scalings.none import Unscaled
from promise.encoding.schema import Schema
from promise.features.linear import Linear
from promise.losses import LOSSES
from promise.model.fitted import Model
from promise.model.report import build, classes
from promise.model.report.build import build_report, margins_here
from promise.model.report.ranking import Ranking
from promise.oracle.weights import Weights
from promise.rows.blocks import Rows


def linear(coef, loss="logistic", labels=None):
    coef = np.atleast_2d(coef).astype(float)
    outputs, width = coef.shape
    return Model(
        loss_function=LOSSES[loss].restored({"power": 1.5}, outputs),
        weights=Weights(coef, np.zeros(outputs)),
        scaling=Unscaled(np.zeros(width), np.ones(width)),
        features=Linear(width),
        schema=Schema.plain(width, labels or range(max(outputs, 2))),
    )


def draw(loss, rows, rng, weighted=False):
    x = rng.normal(size=(rows, 1))
    y = (
        rng.random(rows) < expit(2 * x[:, 0])
        if loss == "logistic"
        else 2 * x[:, 0] + rng.normal(size=rows)
    )
    return Rows(x, y.astype(float), rng.exponential(size=rows) if weighted else None)


@pytest.mark.parametrize("loss", ["logistic", "squared"])
def test_intervals_hold_the_truth_95_times_in_100(loss):
    model, rng = linear([2], loss), np.random.default_rng(0)
    truth = build_report(model, [draw(loss, 400_000, rng)]).metrics
    reports = [
        build_report(model, [draw(loss, 600, rng, weighted=True)], with_effects=False)
        for _ in range(200)
    ]
    for name, value in truth.items():
        held = [low <= value <= high for low, high in (r.intervals[name] for r in reports)]
        assert 0.9 <= np.mean(held) <= 0.99, name


def test_a_ranking_that_has_had_to_round_still_gives_the_areas():
    rows = draw("logistic", 200_000, np.random.default_rng(0), weighted=True)
    rows.x[:3] = [[1e30], [-1e30], [0]]
    ranking = Ranking(most=4096)
    for start in range(0, len(rows), 1000):
        part = rows[start : start + 1000]
        ranking.add(part.x[:, 0], part.y == 1, part.weight)
    ranking.settle()
    given = {"y_true": rows.y, "y_score": rows.x[:, 0], "sample_weight": rows.weight}
    assert ranking.auc().value == approx(metrics.roc_auc_score(**given), abs=1e-5)
    expected = metrics.average_precision_score(**given)
    assert ranking.average_precision().value == approx(expected, abs=5e-4)


@pytest.mark.parametrize("loss", ["logistic", "squared"])
def test_memory_does_not_grow_with_the_rows(loss, monkeypatch):
    monkeypatch.setattr(classes, "_DISTINCT_SCORES", 2**14)

    def peak(blocks):
        rng = np.random.default_rng(0)
        tracemalloc.start()
        build_report(linear([2], loss), (draw(loss, 20_000, rng) for _ in range(blocks)))
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(90) < 1.2 * peak(30)


def test_a_thousand_classes():
    rng = np.random.default_rng(0)
    model, x = linear(3 * rng.normal(size=(1000, 3))), rng.normal(size=(1500, 3))
    y = (model.margins(x) + rng.gumbel(size=(1500, 1000))).argmax(axis=1)
    report = build_report(model, [Rows(x, y.astype(float))])
    p = softmax(model.margins(x), axis=1)
    assert report.metrics["loss"] == approx(metrics.log_loss(y, p, labels=range(1000)))
    assert report.metrics["accuracy"] == approx(metrics.accuracy_score(y, p.argmax(axis=1)))
    assert (report.confusion, len(report.per_class), len(report.mistakes)) == (None, 1000, 10)
    assert len(report.model_dump_json()) < 300_000


def test_of_very_many_sparse_columns_the_ones_that_matter_are_found():
    rng = np.random.default_rng(0)
    rare = sparse.random_array((500, 200_000), density=1e-4, rng=rng)
    x = sparse.hstack([rare, rng.normal(size=(500, 2))], format="csr")
    model = linear(np.r_[rng.normal(size=200_000) / 10, 1, 3], "squared")
    report = build_report(model, [Rows(x, model.margins(x))])
    assert [entry.column for entry in report.importances[:2]] == ["x200001", "x200000"]
    assert (report.coefficients[0].name, report.coefficients[0].coefficient) == ("x200001", 3)
    assert len(report.warnings) == 2


@pytest.mark.parametrize("as_matrix", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("seed", range(3))
def test_an_expensive_model_gets_rows_until_its_leading_columns_are_settled(
    seed, as_matrix, monkeypatch
):
    monkeypatch.setattr(build, "PROBING_WORK", 0)
    rng, predicted = np.random.default_rng(seed), []
    x = rng.normal(size=(10_000, 50))
    x[:, 1] = 0
    x[rng.choice(10_000, 5, replace=False), 1] = 1
    coef = np.r_[1, 35, 0.6, 0.45, 0.35, np.full(45, 0.01)]
    model, y = linear(coef, "squared"), x @ coef + 2 * rng.normal(size=10_000)

    def counting(blocks):
        for margins in margins_here(model, blocks):
            predicted.append(len(margins))
            yield margins

    found = build_report(model, [Rows(as_matrix(x), y)], counting, with_effects=False).importances
    assert [entry.column for entry in found[:5]] == ["x0", "x1", "x2", "x3", "x4"]
    # Shuffling a column raises half the squared error by the variance of its term.
    expected = (coef**2 * x.var(axis=0))[:5]
    assert [entry.importance for entry in found[:5]] == approx(expected, rel=0.2)
    assert [entry.rows for entry in found[:5]] == [10_000] * 5
    assert np.median([entry.rows for entry in found]) == 1000
    assert sum(predicted) < 110_000


def test_a_clear_importance_takes_no_more_rows_than_it_needs(monkeypatch):
    monkeypatch.setattr(build, "PROBING_WORK", 0)
    x = np.random.default_rng(0).normal(size=(10_000, 20))
    model = linear(np.r_[1, np.zeros(19)], "squared")
    first = build_report(model, [Rows(x, x[:, 0])], with_effects=False).importances[0]
    assert first.rows <= 2000
    assert first.interval == approx((1, 1), abs=0.2)


def test_a_sorted_file_is_sampled_from_end_to_end():
    x = np.arange(60_000.0)[:, None]
    blocks = (Rows(part, part[:, 0]) for part in np.split(x, 30))
    values = build_report(linear([1], "squared"), blocks).effects[0].values
    assert values[0] < 2000 and values[-1] > 58_000


@pytest.mark.parametrize(
    ("loss", "x", "y", "absent"),
    [
        ("logistic", [1], [1], {"auc"}),
        ("logistic", [-900, 900], [0, 1], set()),
        ("logistic", [0, 0, 0], [0, 1, np.nan], set()),
        ("squared", [1], [0.1], {"r2"}),
        ("squared", [1, 2, 3], [0.1, 0.1, 0.1], {"r2"}),
        ("squared", [1e100, 1, 2], [-1e100, 1, 2], set()),
        ("poisson", [1, 2], [0, 0], {"r2"}),
        ("poisson", [1, 5000], [1, 2], {"loss", "rmse", "r2"}),
    ],
)
def test_odd_rows_give_a_report_that_survives_json(loss, x, y, absent):
    rows = Rows(np.array(x, float)[:, None], np.array(y, float))
    report = build_report(linear([1], loss), [rows])
    assert Report.model_validate_json(report.model_dump_json()) == report
    assert {"loss", "auc" if loss == "logistic" else "r2"} - report.metrics.keys() <= absent
    assert not absent & report.metrics.keys()


@pytest.mark.parametrize(
    ("loss", "y", "complaint"),
    [
        ("logistic", [5, 3], "No label is one of the model's classes: '2', '4'"),
        ("gamma", [0, 1], "cannot judge a label of 0"),
        ("squared", [np.nan, np.nan], "No row has a label"),
    ],
)
def test_labels_that_cannot_be_judged(loss, y, complaint):
    with pytest.raises(InputError, match=complaint):
        build_report(linear([1], loss, [2, 4]), [Rows(np.ones((2, 1)), np.array(y, float))])
