import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score

from promise import InputError, PromiseClassifier, PromiseRegressor

ROWS = 1500


@pytest.fixture(scope="module")
def customers():
    """A frame, and the margin that its columns make."""
    generator = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "age": pd.array(generator.integers(18, 80, ROWS), "Int64"),
            "town": generator.choice(["Ayr", "Bath", "Cork", None], ROWS),
            "branch": pd.Categorical(generator.integers(101, 105, ROWS)),
            "member": generator.random(ROWS) < 0.5,
            "seen": pd.Timestamp("2024-01-01", tz="UTC")
            + pd.to_timedelta(generator.integers(200, size=ROWS), "D"),
        }
    )
    frame.loc[::5, "age"] = None
    parts = [frame["age"].isna(), frame["town"].isna(), frame["branch"] == 103, frame["member"]]
    return frame, np.sum([*parts, frame["seen"].dt.day_of_week >= 5], axis=0) - 1.5


def test_words_categories_and_gaps_match_scikit_learn_on_dummies(customers):
    frame, margin = customers[0].drop(columns="seen"), customers[1]
    y = np.where(np.random.default_rng(1).random(ROWS) < expit(margin), "yes", "no")
    numbers = frame[["age", "member"]].astype(float)
    numbers = numbers.fillna(numbers.mean())
    dummies = pd.get_dummies(frame[["town", "branch"]].fillna({"town": ""}))
    x = np.column_stack([numbers / numbers.std(ddof=0), dummies, frame["age"].isna()])
    expected = LogisticRegression(tol=1e-10, max_iter=1000).fit(x, y).predict_proba(x)
    classifier = pickle.loads(pickle.dumps(PromiseClassifier().fit(frame, y)))
    np.testing.assert_allclose(classifier.predict_proba(frame), expected, atol=1e-4)
    assert classifier.coef_names_[:4] == ["age", "age is missing", "town=", "town=Ayr"]
    assert len(classifier.coef_names_) == classifier.coef_.shape[1]
    assert list(classifier.feature_names_in_) == list(frame)


@pytest.mark.parametrize("dates", ["datetime64[ns, UTC]", str])
def test_weekdays_are_learned_from_dates(customers, dates):
    frame, margin = customers
    scores = cross_val_score(PromiseRegressor(), frame.astype({"seen": dates}), margin, cv=2)
    assert scores.min() > 0.999


def test_ids_are_left_out_and_unseen_levels_score(customers):
    frame, margin = customers[0].assign(name=[f"n{n}" for n in range(ROWS)]), customers[1]
    with pytest.warns(UserWarning, match="column 'name' holds ids"):
        regressor = PromiseRegressor().fit(frame, margin)
    with pytest.warns(UserWarning, match=f"{ROWS:,} cells with an unseen level"):
        typical = regressor.predict(frame.assign(town="Derry"))
    assert typical.mean() == pytest.approx(margin.mean())


def test_a_gap_that_training_never_met_takes_the_mean():
    regressor = PromiseRegressor().fit(pd.DataFrame({"x": [1.0, 2, 6]}), [1, 2, 6])
    assert regressor.predict(pd.DataFrame({"x": [None]})) == pytest.approx([3])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "2", "oops", "4"], "Row 3, column 'x': 'oops' is not a number"),
        ([1, None, 1e200, 2], "Row 3, column 'x': 1e.200 is beyond the limit"),
        (["01/02/2024"] * 4, "convert the column to datetimes"),
    ],
)
def test_a_bad_cell_is_named(cells, message):
    with pytest.raises(InputError, match=message):
        PromiseRegressor().fit(pd.DataFrame({"x": cells}), [1, 2, 3, 4])
