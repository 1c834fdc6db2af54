import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sklearn
from sklearn.metrics import log_loss, r2_score
from sklearn.model_selection import GridSearchCV

from promise import PromiseClassifier, PromiseRegressor

ROWS = 200
X = np.random.default_rng(0).normal(size=(ROWS, 2))
STEP = np.arange(ROWS) % 4


@pytest.mark.parametrize(
    "cells",
    [
        pd.cut(np.where(STEP, STEP, np.nan), [0, 1, 2, 3]),
        pd.qcut(STEP, 4),
        pd.arrays.IntervalArray.from_arrays(STEP, STEP + 1),
        pd.period_range("2024-01-01", periods=4, freq="D")[STEP],
        pd.Categorical(pd.period_range("2024", periods=4, freq="Q")[STEP]),
        pd.to_timedelta(STEP, "h"),
        10**15 + STEP,
        10**18 + STEP,
        [*np.array(["250.8", "428", "401"])[STEP[:-1] % 3].tolist(), "V42"],
    ],
    ids=["cut", "qcut", "intervals", "period", "quarters", "timedelta", "long", "longer", "codes"],
)
@pytest.mark.filterwarnings("ignore:The numbers in column")
def test_columns_that_pandas_makes(cells):
    frame, y = pd.DataFrame({"x": cells}), STEP % 3 if isinstance(cells, list) else STEP
    regressor = PromiseRegressor(l2=1e-6).fit(frame, y)
    assert regressor.predict(frame[1:3]) == pytest.approx([1, 2], abs=0.05)
    assert regressor.score(frame, y) > 0.99


def test_a_timedelta_is_seconds_in_any_unit():
    waits = pd.DataFrame({"wait": pd.to_timedelta(STEP, "s")})
    regressor = PromiseRegressor(l2=1e-9).fit(waits.astype("timedelta64[ns]"), STEP)
    assert regressor.coef_ == pytest.approx([1])
    assert regressor.predict(waits.astype("timedelta64[ms]")) == pytest.approx(STEP, abs=1e-4)


def test_repeated_names_infinite_cells_and_arrow_tables():
    frame = pd.DataFrame(X, columns=["x", "x"])
    regressor = PromiseRegressor(l2=1e-9).fit(frame, X @ [1, 2])
    assert regressor.coef_names_ == ["x", "x.1"]
    assert regressor.predict(frame) == pytest.approx(X @ [1, 2], abs=1e-4)
    table = pa.table({"ratio": np.where(STEP, STEP, np.inf), "word": np.where(STEP, "a", "b")})
    for rows in (table, table.to_pandas()[["ratio"]]):
        with pytest.warns(UserWarning, match="50 cells with an infinite value"):
            regressor.fit(rows, np.where(STEP, STEP, 3.25), sample_weight=np.arange(ROWS) != 1)
        assert regressor.predict(rows)[:4] == pytest.approx([3.25, 1, 2, 3], abs=1e-3)


@pytest.mark.parametrize("kind", [PromiseClassifier, PromiseRegressor])
@pytest.mark.parametrize("as_frame", [False, True])
def test_rows_of_weight_zero_are_as_if_deleted(kind, as_frame):
    weight, y = STEP.astype(float), np.where(STEP, X[:, 0] > X[:, 1] ** 2, 999_999_999)
    x = np.where(STEP[:, None], X, np.inf)
    if as_frame:
        x = pd.DataFrame(x).assign(word=np.array(["junk", "a", "b", "b"])[STEP]).rename(columns=str)
    clean = x[STEP > 0], y[STEP > 0], weight[STEP > 0]
    found, expected = kind(l2="auto").fit(x, y, weight), kind(l2="auto").fit(*clean)
    np.testing.assert_array_equal(found.coef_, expected.coef_)
    assert found.score(x, y, weight) == expected.score(*clean)
    assert found.report(x, y, weight) == expected.report(*clean)


def test_a_search_scores_with_the_offset():
    offset = -X[:, 0] * 3
    y = X[:, 0] * 3 + offset + 0.1 * X[:, 1]
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(PromiseRegressor(), {"l2": [100, 1e-6]}, cv=2)
        best = search.fit(X, y, offset=offset).best_estimator_
    assert best.l2 == 1e-6
    assert best.score(X, y, offset=offset) == r2_score(y, best.predict(X, offset)) > 0.99
    with pytest.warns(UserWarning, match="enable_metadata_routing"):
        best.score(X, y)


@pytest.mark.parametrize("labels", [["a", "b", "new"], [1, 2, 3, 7]])
def test_a_class_that_training_never_saw_is_an_error(labels):
    y = np.array(labels)[np.digitize(X[:, 0], [-0.5, 0.5, 1.2][-len(labels) + 1 :])]
    known = y != labels[-1]
    classifier = PromiseClassifier().fit(X[known], y[known])
    report, right = classifier.report(X, y), classifier.predict(X) == y
    assert report.metrics["accuracy"] == pytest.approx(right.mean())
    recalls = [right[y == label].mean() for label in labels]
    assert report.metrics["balanced_accuracy"] == pytest.approx(np.mean(recalls))
    loss = log_loss(y[known], classifier.predict_proba(X[known]))
    assert report.metrics["loss"] == pytest.approx(loss)
    assert f"label of {(~known).sum()} rows" in report.warnings[0]
