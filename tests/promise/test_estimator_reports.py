import numpy as np
import pytest
from pytest import approx
from sklearn.metrics import log_loss

from promise import PromiseClassifier, PromiseRegressor
from tests.policies import policies, run_onnx

TABLE = policies(600)


@pytest.mark.parametrize("label", ["lapsed", "tier"])
@pytest.mark.parametrize("columns", [["noise", "years"], ["age", "colour", "start"]])
def test_a_classifiers_report_and_onnx_use_its_own_names(columns, label):
    x, y, weight = TABLE[columns], TABLE[label], TABLE.weight
    fitted = PromiseClassifier().fit(x, y)
    report, probabilities = fitted.report(x, y, weight), fitted.predict_proba(x)
    assert report.classes == fitted.classes_.tolist()
    assert report.metrics["loss"] == approx(log_loss(y, probabilities, sample_weight=weight))
    assert {entry.column for entry in report.importances} == set(columns)
    outputs = run_onnx(fitted.to_onnx(), x)
    assert outputs["probabilities"] == approx(probabilities)
    assert outputs["prediction"].tolist() == fitted.predict(x).tolist()


def test_a_regressors_report_takes_offsets():
    x, y, offset = TABLE[["age", "colour"]], TABLE.claims, np.log(TABLE.years)
    fitted = PromiseRegressor(loss="poisson").fit(x, y, offset=offset)
    errors = fitted.predict(x, offset) - y
    assert fitted.report(x, y, offset=offset).metrics["mae"] == approx(errors.abs().mean())
    assert run_onnx(fitted.to_onnx(), x)["prediction"] == approx(fitted.predict(x))
    with pytest.raises(ValueError, match="inconsistent"):
        fitted.report(x, y[:5])


@pytest.mark.parametrize("estimator", [PromiseClassifier, PromiseRegressor])
def test_a_report_counts_groups_and_stretches_of_time(estimator):
    x = TABLE[["noise", "start"]].ffill().bfill().assign(agent=np.arange(600) % 30)
    y, weight = 1 * (TABLE.lapsed == "yes"), 1.0 * (x.agent > 0)
    fitted = estimator().fit(x, y, groups="agent", time="start")
    named = fitted.report(x, y, weight)
    assert (named.groups, named.timeline.column, named.timeline.dates) == (29, "start", True)
    given = fitted.report(x.drop(columns="agent"), y, weight, groups=x.agent, time=x.start)
    assert given.intervals == named.intervals
    assert fitted.report(x, y, groups=x.agent % 7).groups == 7
