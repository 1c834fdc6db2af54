"""Learned and linear fits under a split policy, on small simulated tables."""

import numpy as np
import pytest

from promise import PromiseRegressor
from tests.promise.learning.test_model_search import small_search

__all__ = ["small_search"]

RNG = np.random.default_rng(0)
DAYS, X = np.sort(RNG.uniform(0, 100, 2400)), RNG.standard_normal((2400, 2))
SIGNAL, NOISE = X[:, 0] + np.abs(X[:, 1]), 0.3 * RNG.standard_normal(2400)
PAST, FUTURE = DAYS < 80, DAYS >= 80


def forecast(y, features):
    x = np.c_[DAYS, X]
    model = PromiseRegressor(features=features).fit(x[PAST], y[PAST], time=DAYS[PAST])
    return model.predict(x[FUTURE]), model.predict(x[FUTURE] - [60, 0, 0])


@pytest.mark.parametrize("features", ["linear", "learned"])
def test_a_trend_that_does_not_carry_forward_is_left_out(features):
    y = SIGNAL + np.where(DAYS < 68, DAYS / 34 - 1, 0) + NOISE
    later, earlier = forecast(y, features)
    np.testing.assert_array_equal(later, earlier)
    assert abs(np.mean(later - y[FUTURE])) < 0.1


@pytest.mark.parametrize("features", ["linear", "learned"])
def test_a_trend_that_does_carry_forward_is_kept(features):
    y = SIGNAL + DAYS / 20 + NOISE
    assert abs(np.mean(forecast(y, features)[0] - y[FUTURE])) < 0.2


def test_the_final_model_learns_from_the_rows_that_validated_it():
    # The level rises in the middle of the past, and again only among the latest rows.
    y = SIGNAL + 2 * (DAYS > 30) + 2 * (DAYS > 73) + NOISE
    assert abs(np.mean(forecast(y, "learned")[0] - y[FUTURE])) < 0.7


@pytest.mark.parametrize(
    "keys",
    [
        {"time": np.arange(300) // 150},
        {"time": np.arange(300) // 100},
        {"groups": np.arange(300) % 2},
        {"groups": np.arange(300) % 7},
        {"groups": np.arange(300) % 20, "time": np.arange(300) // 30},
    ],
    ids=["two moments", "three moments", "two groups", "seven groups", "both"],
)
def test_few_moments_or_groups_are_enough(keys):
    y = SIGNAL + NOISE
    model = PromiseRegressor(features="learned").fit(X[:300], y[:300], **keys)
    assert np.std(model.predict(X[300:]) - SIGNAL[300:]) < 0.3
