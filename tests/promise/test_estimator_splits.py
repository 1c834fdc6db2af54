"""`groups`, `time` and copies in the estimators, on simulated tables."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sklearn
from sklearn.model_selection import GroupKFold, cross_validate

from promise import InputError, PromiseClassifier, PromiseRegressor

PENALTIES = [1e-5, 10.0]


def memorable(people=60, each=5):
    """More columns than people, and labels of pure noise: only memory can predict them."""
    rng = np.random.default_rng(0)
    who = rng.permutation(np.repeat(np.arange(people), each))
    x, y = rng.normal(size=(people, 70))[who], rng.normal(size=people)[who]
    return x, x + rng.normal(size=x.shape) / 100, y, who


def test_unseen_groups_choose_the_penalty():
    _, x, y, who = memorable()
    model = PromiseRegressor(PENALTIES, tol=1e-3)
    assert model.fit(x, y).l2_ == 1e-5
    coef = model.fit(x, y, groups=who).coef_
    assert model.l2_ == 10
    frame = pd.DataFrame(x).add_prefix("x").assign(who=who)
    for table in (pa.table(frame), frame):
        np.testing.assert_allclose(model.fit(table, y, groups="who").coef_, coef, atol=1e-6)
    np.testing.assert_array_equal(model.predict(frame), model.predict(frame.drop(columns="who")))


def test_copies_stay_together_unasked():
    x, _, y, _ = memorable()
    with pytest.warns(UserWarning, match="240 rows with the same inputs") as caught:
        assert PromiseRegressor(PENALTIES, tol=1e-3).fit(x, y).l2_ == 10
    assert caught[0].filename == __file__


def test_the_latest_rows_choose_the_penalty():
    rng, days = np.random.default_rng(0), np.arange(400)
    x, when = rng.normal(size=(400, 1)), pd.date_range("2024-01-01", periods=400)
    y = np.where(days < 350, x[:, 0], -x[:, 0])
    model = PromiseRegressor(PENALTIES)
    assert model.fit(x, y).l2_ == 1e-5
    for time in (days, when, list(when.strftime("%Y-%m-%d"))):
        assert model.fit(x, y, sample_weight=days > 5, time=time).l2_ == 10
    assert model.fit(pd.DataFrame({"x": x[:, 0], "day": days}), y, time="day").l2_ == 10
    assert model.coef_names_ == ["x", "day"]


def test_a_search_routes_groups_to_its_splitter_and_to_fit():
    _, x, y, who = memorable()
    with sklearn.config_context(enable_metadata_routing=True):
        model, params = PromiseClassifier(PENALTIES, tol=1e-3), {"groups": who}
        found = cross_validate(
            model, x, y > 0, cv=GroupKFold(2), params=params, return_estimator=True
        )
    for fitted, (rows, _) in zip(found["estimator"], GroupKFold(2).split(x, y, who), strict=True):
        assert fitted.path_ == model.fit(x[rows], y[rows] > 0, groups=who[rows]).path_
        assert fitted.path_ != model.fit(x[rows], y[rows] > 0).path_


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"groups": "who"}, "no column 'who'"),
        ({"groups": [1, 2]}, "there are 300 rows"),
        ({"groups": np.ones(300)}, "1 group"),
        ({"time": ["soon"] * 300}, "time, row 1"),
        ({"time": np.full(300, np.inf)}, "infinite"),
        ({"time": np.ones(300)}, "too few different times"),
    ],
)
def test_unusable_groups_and_times_are_refused(given, words):
    _, x, y, _ = memorable()
    with pytest.raises(InputError, match=words):
        PromiseRegressor(PENALTIES).fit(x, y, **given)
