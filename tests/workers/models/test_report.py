"""Each figure of a report against scikit-learn's, on the same predictions."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn import metrics
from sklearn.calibration import calibration_curve

from tests.policies import policies
from workers.reporting import report_on_store

pytestmark = pytest.mark.filterwarnings("ignore:.*unseen level")
either_way = pytest.mark.parametrize("weighted", [False, True], ids=["plain", "weighted"])


def judged(trained, label, weighted=False, table=None, options=None, **spec):
    """The job, its report, and the test rows' labels and weights."""
    options = {"weight": "weight"} | (options or {}) if weighted else options
    job = trained(label, table, options, **spec)
    report = report_on_store(job.file, job.store)
    assert (report.label, report.split, report.weighted) == (label, "test", weighted)
    assert report.rows == job.result.test_rows
    assert report.metrics["loss"] == approx(job.result.test_loss)
    assert report.metrics.keys() == report.baseline.keys() == report.intervals.keys()
    for name, (low, high) in report.intervals.items():
        assert low < report.metrics[name] < high
    weight = job.test.weight.to_numpy() if weighted else np.ones(len(job.test))
    return job, report, job.test[label].to_numpy(), weight


def class_scores(places, probabilities, weight):
    predicted, marks = probabilities.argmax(axis=1), np.eye(probabilities.shape[1])[places]
    ranked = (marks[:, 1], probabilities[:, 1]) if marks.shape[1] == 2 else (marks, probabilities)
    by = {"sample_weight": weight}
    return {
        "loss": metrics.log_loss(places, probabilities, **by),
        "accuracy": metrics.accuracy_score(places, predicted, **by),
        "balanced_accuracy": metrics.balanced_accuracy_score(places, predicted, **by),
        "auc": metrics.roc_auc_score(*ranked, **by),
        "average_precision": metrics.average_precision_score(*ranked, **by),
    }


@either_way
@pytest.mark.parametrize(
    ("label", "options"), [("lapsed", {}), ("lapsed", {"positive": "no"}), ("tier", {})]
)
def test_classes(trained, label, options, weighted):
    job, report, y, weight = judged(trained, label, weighted, options=options)
    classes, p = job.model.classes, job.model.predict_proba(job.test)
    p = np.c_[1 - p, p] if p.ndim == 1 else p
    places, predicted = np.array([classes.index(each) for each in y]), p.argmax(axis=1)
    by = {"sample_weight": weight}
    assert report.positive == (options.get("positive", "yes") if len(classes) == 2 else None)
    assert report.metrics == approx(class_scores(places, p, weight))
    guess = np.tile(np.bincount(places, weight) / weight.sum(), (len(y), 1))
    assert report.baseline == approx(class_scores(places, guess, weight))

    confusion = metrics.confusion_matrix(places, predicted, **by)
    assert np.array(report.confusion) == approx(confusion)
    worst = report.mistakes[0]
    assert worst.rows == confusion[classes.index(worst.actual), classes.index(worst.predicted)]
    assert worst.rows == (confusion - np.diag(confusion.diagonal())).max()
    each = [(c.precision, c.recall, c.f1, c.rows) for c in report.per_class]
    expected = metrics.precision_recall_fscore_support(places, predicted, **by)
    assert np.transpose(each) == approx(np.array(expected))

    assert [curve.label for curve in report.curves] == classes[len(classes) == 2 :]
    for curve in report.curves:
        truth, score = y == curve.label, p[:, classes.index(curve.label)]
        assert curve.auc == approx(metrics.roc_auc_score(truth, score, **by))
        assert 0.5 in curve.thresholds
        for at in range(0, len(curve.thresholds) - 1, 9):
            called = score > curve.thresholds[at]
            (right, alarms), (misses, hits) = metrics.confusion_matrix(truth, called, **by)
            assert curve.recall[at] == approx(hits / (hits + misses))
            assert curve.false_positive_rate[at] == approx(alarms / (alarms + right))
            assert curve.precision[at] == (
                approx(hits / (hits + alarms)) if hits + alarms else None
            )

    # scikit-learn's takes no weights, so each row is repeated in proportion to its own.
    pair = (places == 1, p[:, 1]) if len(classes) == 2 else (places == predicted, p.max(axis=1))
    actual, mean = calibration_curve(*(v.repeat((2 * weight).astype(int)) for v in pair), n_bins=10)
    assert [b.actual for b in report.calibration] == approx(actual)
    assert [b.predicted for b in report.calibration] == approx(mean)


@either_way
@pytest.mark.parametrize(
    ("label", "loss", "power", "options"),
    [
        ("price", "squared", 0, {"offset": "years"}),
        ("claims", "poisson", 1, {"exposure": "years"}),
        ("cost", "gamma", 2, {}),
        ("paid", "tweedie", 1.5, {"exposure": "years"}),
    ],
)
def test_amounts(trained, label, loss, power, options, weighted):
    job, report, y, weight = judged(trained, label, weighted, options=options, loss=loss)
    by = {"sample_weight": weight}

    def scores(predicted):
        return {
            "loss": metrics.mean_tweedie_deviance(y, predicted, power=power, **by) / 2,
            "rmse": metrics.root_mean_squared_error(y, predicted, **by),
            "mae": metrics.mean_absolute_error(y, predicted, **by),
            "r2": metrics.r2_score(y, predicted, **by),
        }

    predicted = job.model.predict(job.test)
    assert report.metrics == approx(scores(predicted))
    years = job.test.years.to_numpy() if options else np.ones(len(y))
    rate = years * (weight @ y) / (weight @ years)
    guess = rate if power else years + np.average(y - years, weights=weight)
    assert report.baseline == approx(scores(guess), abs=1e-9)

    bins = pd.DataFrame([b.model_dump() for b in report.calibration])
    assert bins.predicted.is_monotonic_increasing
    assert bins.rows @ bins[["predicted", "actual"]].to_numpy() == approx(
        weight @ np.c_[predicted, y]
    )
    edges = report.residuals.edges
    bars = np.histogram((y - predicted).clip(edges[0], edges[-1]), edges, weights=weight)[0]
    assert report.residuals.shares == approx(bars / weight.sum())
    assert sorted(report.scatter.actual) == approx(sorted(y[weight > 0]))


@pytest.mark.parametrize("features", [{"kind": "linear"}, {"kind": "fourier", "count": 300}])
def test_the_three_columns_of_twenty_that_matter_rank_first(trained, features):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(3000, 20)), columns=[f"c{n}" for n in range(20)])
    table["c7"], table["c2"] = rng.choice(list("abcd"), 3000), table.c2 * 1e6
    signal = 1.5 * table.c3 + 2 * (table.c7 == "b") - table.c16
    table["c16"] /= 1000
    table["sold"] = (signal + rng.logistic(size=3000) > 0).astype(int)
    _, report, _, _ = judged(trained, "sold", table=table, features=features, epochs=10)
    assert len(report.importances) == 20
    assert {entry.column for entry in report.importances[:3]} == {"c3", "c7", "c16"}
    assert all(entry.interval[0] > 0 for entry in report.importances[:3])
    assert report.importances[3].importance < report.importances[2].importance / 3


@pytest.mark.parametrize("towns", [40, 400], ids=["dense", "sparse"])
def test_importances_and_effects_are_what_editing_the_table_gives(trained, towns):
    job, report, y, weight = judged(trained, "price", True, table=policies(towns=towns))
    table, rng = job.test[weight > 0], np.random.default_rng(0)
    y, weight = y[weight > 0], weight[weight > 0]

    def mean_with(**cells):
        return np.average(job.model.predict(table.assign(**cells)), weights=weight)

    def loss_with(**cells):
        predicted = job.model.predict(table.assign(**cells))
        return metrics.mean_squared_error(y, predicted, sample_weight=weight) / 2

    for entry in report.importances:
        shuffles = (rng.permutation(table[entry.column].to_numpy()) for _ in range(10))
        rise = np.mean([loss_with(**{entry.column: cells}) for cells in shuffles]) - loss_with()
        assert entry.importance == approx(rise, rel=0.15, abs=0.5)

    effects = {(effect.column, effect.kind): effect for effect in report.effects}
    for column, kind in [("age", "number"), ("colour", "category"), ("town", "category")]:
        effect = effects[column, kind]
        expected = [mean_with(**{column: value}) for value in effect.values]
        assert effect.lines[0].means == approx(expected)
    assert None in effects["age", "number"].values
    week = effects["start", "weekday"]
    days = np.array(week.values)[np.argsort(week.lines[0].means)]
    assert set(days[-2:]) == {"Sat", "Sun"}
    assert {kind for column, kind in effects if column == "start"} >= {"time", "hour", "month"}


@pytest.mark.parametrize("towns", [40, 400], ids=["dense", "sparse"])
def test_coefficients_give_the_predictions_from_the_users_own_cells(trained, towns):
    table = policies(towns=towns).drop(columns="start").dropna()
    job, report, _, _ = judged(trained, "price", table=table)
    coefficients = pd.Series({entry.name: entry.coefficient for entry in report.coefficients})
    assert coefficients["age"] == approx(20 / 25, rel=0.1)
    seen = job.test[job.test.town.isin(job.model.schema.categories[3])]
    terms = pd.get_dummies(seen, prefix_sep="=").reindex(columns=coefficients.index, fill_value=0)
    by_hand = terms.to_numpy(float) @ coefficients.to_numpy() + report.intercept
    assert by_hand == approx(job.model.predict(seen))


def test_with_no_test_rows_the_training_rows_are_judged_and_said_to_be(trained):
    job = trained("lapsed", options={"test_rows": 0})
    report = report_on_store(job.file, job.store)
    assert (report.split, report.rows) == ("train", 1500)
    assert "training rows" in report.warnings[0]
