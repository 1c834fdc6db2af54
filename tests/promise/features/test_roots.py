"""The rows that the kernel writes out for a preconditioner, beside plain float64."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from promise.features.learned import Learned
from promise.trees.forest import Forest
from tests.promise.features.test_kernel import relative_error

# Region 1 has the rows whose first value is above 0.
HALVES = Forest(
    *(np.array(part, np.int32) for part in ([0], [0, 0, 0])),
    np.array([0.0, np.inf, np.inf]),
    *(np.array(part, np.int32) for part in ([1, 1, 2], [0, 0, 1])),
    np.array([[0.0], [1.0]], np.float32),
)


def drawn(rows, columns, size):
    rng = np.random.default_rng([rows, columns, size])
    x, factors = rng.standard_normal((rows, columns)), rng.uniform(0.5, 1, rows)
    x[0] *= 1e5  # which takes the float64 kernel
    frequencies = rng.standard_normal((columns, size)) / np.sqrt(columns)
    phases = rng.uniform(0, 2 * np.pi, size)
    return x, factors, (frequencies, phases), factors[:, None] * np.cos(x @ frequencies + phases)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    rows=st.integers(2, 40),
    columns=st.integers(1, 30),
    count=st.integers(4, 130),
    is_coarse=st.booleans(),
)
def test_a_root_of_any_shape_has_the_weighted_features(rows, columns, count, is_coarse):
    x, factors, arrays, waves = drawn(rows, columns, count)
    root = Learned(count, *arrays, Forest.empty(1), is_coarse=is_coarse).root(x, factors, 3.0)
    assert relative_error(root[:, :-1], np.sqrt(2 / count) * waves) < (1e-3 if is_coarse else 1e-5)
    np.testing.assert_allclose(root[:, -1], 3 * factors, rtol=1e-6)


def test_each_region_gets_its_own_rows_and_frequencies():
    x, factors, arrays, waves = drawn(50, 3, 2 * 37)
    parts = list(Learned(37, *arrays, HALVES).by_region(x, factors))
    assert [region for region, *_ in parts] == [0, 1]
    for region, rows, made in parts:
        np.testing.assert_array_equal(rows, np.flatnonzero((x[:, 0] > 0) == region))
        own = waves[rows, 37 * region : 37 * (region + 1)]
        assert relative_error(made, np.sqrt(2 / 37) * own) < 1e-5
