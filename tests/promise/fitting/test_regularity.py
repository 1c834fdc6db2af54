import numpy as np
import pytest

import promise
from tests.promise.problems import objective, optimum, simulate

SETTINGS = {"scaling": "none", "l2": 0.01}


def test_a_quadratic_has_a_ratio_of_one():
    x, y = simulate(loss="squared")
    batches = {"batch_size": 50}
    (only,) = promise.quadratic_regularity(x, y, loss="squared", epochs=2, optimizer=batches)
    assert (only.lower, only.upper) == pytest.approx((1, 1))


def test_the_first_value_is_the_bregman_divergence_over_the_local_model():
    x, y = simulate()
    coef, intercept = optimum(x, y, "logistic", 0.01)
    margins = x @ coef + intercept
    divergence = objective(x, y, coef, intercept, "logistic", 0.01) - np.log(2)
    divergence -= np.mean((0.5 - y) * margins)
    local = np.mean(margins**2) / 4 + 0.01 * coef @ coef
    first, _ = promise.quadratic_regularity(x, y, epochs=2, **SETTINGS)
    assert first.upper == pytest.approx(2 * divergence / local, rel=1e-6)


def test_the_ratio_falls_to_one_along_a_run():
    options = {"preset": "paper", "optimizer": {"batch_size": 32}, "epochs": 12}
    stretches = promise.quadratic_regularity(*simulate(), **options, **SETTINGS)
    assert [stretch.epoch for stretch in stretches] == list(range(12))
    assert stretches[0].ratio > 1.1
    assert stretches[-1].ratio < 1.02
