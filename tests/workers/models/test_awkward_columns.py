"""Long codes, infinite values and empty columns, from a file to a model and on to ONNX."""

import numpy as np
import pandas as pd
import pytest

from promise.model.export.build import to_onnx
from tests.policies import run_onnx

pytestmark = pytest.mark.filterwarnings("ignore:.*empty in training")


def test_a_learned_model_tells_them_apart(trained):
    rng, rows = np.random.default_rng(0), 1400
    code, day, infinite = rng.integers(2, size=(3, rows))
    table = pd.DataFrame(
        {
            "code": rng.choice([20_000_000, 91_000_000], rows) + code,
            "day": rng.choice([20240128, 20240204, 20250104], rows) + day,
            "ratio": np.where(infinite, np.inf, rng.random(rows)),
            "note": np.nan,
            "amount": 4 * (code + day + infinite) + rng.normal(0, 0.1, rows),
        }
    )
    done = trained("amount", table, features={"kind": "learned"})
    new = done.test.drop(columns="amount").assign(note=5.0)
    predictions = done.model.predict(new)
    assert np.std(predictions - done.test.amount) < 0.3
    assert run_onnx(to_onnx(done.model), new)["prediction"] == pytest.approx(predictions, abs=1e-3)


def test_a_column_that_was_empty_cannot_move_random_features(trained):
    x = np.linspace(0, 1, 600)
    table = pd.DataFrame({"x": x, "note": np.nan, "amount": x})
    done = trained("amount", table, features={"kind": "fourier", "count": 16})
    expected, new = done.model.predict(table[:5]), table[["x", "note"]][:5].assign(note=5.0)
    np.testing.assert_array_equal(done.model.predict(new), expected)
    assert run_onnx(to_onnx(done.model), new)["prediction"] == pytest.approx(expected, abs=1e-4)
