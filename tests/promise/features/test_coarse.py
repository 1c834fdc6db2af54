"""The kernel's 16-bit form, beside plain float64."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from promise.features.fourier import Fourier
from promise.features.kernels import coarse
from promise.losses.base import Labels
from promise.losses.squared import Squared
from promise.planning import rounding
from promise.simd import host_has_quick_pairs
from tests.promise.features.test_kernel import relative_error
from tests.promise.problems import fit, simulate


def errors(rows, columns, count, outputs=1, length=1.0, spread=1.0):
    """Of the margins and the gradient, and the rounding that the features own to."""
    rng = np.random.default_rng([rows, columns, count])
    frequencies = length * rng.standard_normal((columns, count)) / np.sqrt(columns)
    features = Fourier(count, frequencies, rng.uniform(0, 2 * np.pi, count), is_coarse=True)
    x, y = spread * rng.standard_normal((rows, columns)), rng.standard_normal((rows, 1))
    coef, old = rng.standard_normal((outputs, count)), np.zeros((rows, outputs), np.float32)
    a = np.sqrt(2 / count) * np.cos(x @ frequencies + features.phases)
    visit = features.visit(x, coef, np.zeros(outputs), Labels(Squared(), y, np.ones(rows)), old)
    margins = a @ coef.T
    found = (
        relative_error(visit.margins, margins),
        relative_error(visit.change, (margins - y).T @ a),
    )
    return max(found), coarse.rounding(frequencies)


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(
    rows=st.integers(20, 300),
    columns=st.integers(1, 70),
    count=st.integers(10, 400),
    outputs=st.sampled_from([1, 1, 3, 8]),
    length=st.sampled_from([0.3, 1, 5, 25]),
)
def test_any_shape_is_about_as_near_as_it_says(rows, columns, count, outputs, length):
    error, promised = errors(rows, columns, count, outputs, length)
    assert error < 3 * promised + 5e-5


def test_rows_too_large_for_16_bits_take_floats():
    assert errors(300, 28, 200, spread=30)[0] < 1e-5
    assert errors(300, 28, 200, spread=3)[0] < 3e-4


def test_short_waves_are_not_coarsened():
    features = Fourier(3, np.full((2, 3), 1000.0), np.zeros(3))
    assert not features.coarsened(0.01).is_coarse
    slow = replace(features, frequencies=np.ones((2, 3)))
    assert slow.coarsened(0.01).is_coarse == host_has_quick_pairs()


@pytest.mark.skipif(not host_has_quick_pairs(), reason="this CPU keeps to floats")
@pytest.mark.parametrize(("tolerance", "rounds"), [(1e-4, True), (2e-6, False)])
def test_a_run_rounds_only_as_far_as_its_tolerance_allows(monkeypatch, tolerance, rounds):
    x, y = simulate(3000, 6)
    spec = {"features": {"kind": "fourier", "count": 200}, "tolerance": tolerance}
    exact = fit(x, y, **spec).model
    monkeypatch.setattr(rounding, "_LEAST_FEATURES", 0)
    outcome = fit(x, y, **spec)
    assert outcome.stop_reason == "converged"
    assert (outcome.model.coef != exact.coef).any() == rounds
    np.testing.assert_allclose(outcome.model.margins(x), exact.margins(x), atol=1e-3)
    assert not outcome.model.features.is_coarse
