import re
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

import promise
from promise.model import fitted as model_module
from tests.promise.problems import fit, simulate

SAVED = Path(__file__).parents[2] / "formats" / "model-v1.npz"
X, Y = simulate(200, 3)


def by_hand(path, x):
    """By the formula in the docs, from the file's arrays alone."""
    text, names = (Path(__file__).parents[3] / "docs" / "training.md").read_text(), {}
    exec(re.search(r"```python\n(import json.*?)```", text, re.S)[1], names)
    return names["margins"](dict(np.load(path)), x)


@pytest.fixture
def saved(tmp_path):
    features = {"kind": "fourier", "count": 20}
    fit(X, Y, scaling="standard", features=features).model.save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


@pytest.mark.parametrize("features", ["linear", "fourier", "relu"])
@pytest.mark.parametrize("scaling", ["standard", "unit_rows", "none"])
@pytest.mark.parametrize("classes", [2, 3])
def test_the_documented_formula_gives_the_margins(tmp_path, features, scaling, classes):
    x, y, path = (
        np.vstack([3 * X + 1, [0, 0, 0]]),
        np.append(Y, classes - 1),
        tmp_path / "model.npz",
    )
    count = {} if features == "linear" else {"count": 20}
    fit(x, y, scaling=scaling, features={"kind": features, **count}, epochs=2).model.save(path)
    found = promise.load_model(path).decision_function(x)
    np.testing.assert_allclose(found, by_hand(path, x), atol=1e-4)


def test_a_version_1_model_opens():
    model = promise.load_model(SAVED)
    np.testing.assert_allclose(model.predict_proba(X), expit(by_hand(SAVED, X)), atol=1e-5)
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
