from pathlib import Path

import numpy as np
import pytest

import promise
from promise.model import fitted as model_module
from tests.promise.problems import fit, simulate

SAVED = Path(__file__).parents[2] / "formats" / "model-v1.npz"
X, Y = simulate(200, 3)


def by_hand(path, x):
    """The documented formula, from the file's arrays alone."""
    with np.load(path) as file:
        arguments = (x - file["shift"]) * file["scale"] @ file["frequencies"] + file["phases"]
        features = np.sqrt(2 / len(file["coef"])) * np.cos(arguments)
        return 1 / (1 + np.exp(-features @ file["coef"] - file["intercept"]))


@pytest.fixture
def saved(tmp_path):
    features = {"kind": "fourier", "count": 20}
    fit(X, Y, scaling="standard", features=features).model.save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def test_the_file_holds_all_that_prediction_needs(saved):
    model = promise.load_model(saved)
    np.testing.assert_allclose(model.predict_proba(X), by_hand(saved, X), atol=1e-5)
    np.testing.assert_array_equal(model.predict(X), by_hand(saved, X) > 0.5)


def test_a_version_1_model_opens():
    model = promise.load_model(SAVED)
    np.testing.assert_allclose(model.predict_proba(X), by_hand(SAVED, X), atol=1e-5)
    assert set(model.predict(X)) == {"no", "yes"}


def test_a_newer_format_is_refused_by_name(saved, monkeypatch):
    model = promise.load_model(saved)
    with monkeypatch.context() as later:
        later.setattr(model_module, "FORMAT_VERSION", 9)
        model.save(saved)
    with pytest.raises(promise.InputError, match=r"model .* has format version 9"):
        promise.load_model(saved)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("harm", ["pickle", "shapes", "text", "cut"])
def test_a_bad_file_is_refused_and_never_unpickled(saved, harm):
    sprung, arrays = saved.with_name("sprung"), dict(np.load(saved))
    if harm in ("pickle", "shapes"):
        coef = np.array([Trap(sprung)]) if harm == "pickle" else np.ones(99)
        np.savez(saved, **{**arrays, "coef": coef})
    else:
        saved.write_bytes(b"label,x\n" if harm == "text" else saved.read_bytes()[:900])
    with pytest.raises(promise.InputError, match="damaged"):
        promise.load_model(saved)
    assert not sprung.exists()
