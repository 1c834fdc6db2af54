"""onnxruntime against `load_model`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import pandas as pd
import pytest

from promise import load_model
from promise.model.export.build import to_onnx
from tests.policies import policies, run_onnx
from tests.workers.models.test_contributions import check_sums

pytestmark = pytest.mark.filterwarnings("ignore:.*unseen level")

TASKS = {
    "two classes": ("lapsed", {}, "logistic"),
    "four classes": ("tier", {}, "logistic"),
    "squared": ("price", {"offset": "years"}, "squared"),
    "poisson": ("claims", {"exposure": "years"}, "poisson"),
    "gamma": ("cost", {}, "gamma"),
    "tweedie": ("paid", {"exposure": "years", "offset": "noise"}, "tweedie"),
}
FEATURES = {
    "linear": {"kind": "linear"},
    "fourier": {"kind": "fourier", "count": 64},
    "relu": {"kind": "relu", "count": 64},
}


def awkward_rows(towns=40):
    """New rows with gaps everywhere, unseen words, other spellings, and values far outside."""
    table = policies(300, seed=1, towns=towns + 5)
    table.loc[:5, "colour"] = ["purple", "RED", " green", "Blue", "NA", "é\u4e2d"]
    table.loc[6:8, "start"] = pd.to_datetime(
        ["1931-05-06 07:08", "2051-01-01", "2021-01-04"], format="ISO8601"
    )
    table.loc[9:10, "age"] = [-40, 300]
    table.loc[11, ["noise", "years", "town"]] = None
    return table


def assert_agrees(model, table):
    table = table[model.schema.input_names] if model.schema.input_names else table
    outputs = run_onnx(to_onnx(model), table)
    if model.classes is None:
        assert list(outputs) == ["prediction"]
        # Our own kernel is float32, so an amount in the thousands has no fourth decimal.
        assert outputs["prediction"] == pytest.approx(model.predict(table), abs=1e-4, rel=1e-5)
        return
    expected = model.predict_proba(table)
    expected = np.c_[1 - expected, expected] if expected.ndim == 1 else expected
    np.testing.assert_allclose(outputs["probabilities"], expected, atol=1e-4, rtol=0)
    assert outputs["prediction"].tolist() == model.predict(table).tolist()
    assert len(table) == 1 or np.ptp(expected[:, 0]) > 0.01


@pytest.mark.parametrize("features", FEATURES)
@pytest.mark.parametrize("task", TASKS)
def test_every_loss_and_kind_of_features(trained, task, features):
    label, options, loss = TASKS[task]
    job = trained(label, options=options, loss=loss, features=FEATURES[features], epochs=2)
    assert_agrees(job.model, awkward_rows())


@pytest.mark.parametrize("task", ["four classes", "poisson"])
def test_trees_are_exported_and_explained(trained, task):
    label, options, loss = TASKS[task]
    job = trained(label, options=options, loss=loss, features="trees")
    assert len(job.model.base_model.forest.roots)
    assert_agrees(job.model, awkward_rows())
    check_sums(job.model, job.test)


@pytest.mark.parametrize(("task", "regions"), [("four classes", 3), ("poisson", 1)])
def test_learned_features(trained, task, regions, monkeypatch):
    small = {
        "sample._ENOUGH_VALIDATION": 1,
        "feature_count._COUNTS": (32, 64, 128),
        "candidates._WEIGHTS": (1.0, 0.5),
    }
    for name, value in small.items():
        monkeypatch.setattr(f"promise.learning.{name}", value)
    label, options, loss = TASKS[task]
    features = {"kind": "learned", "count": 32, "regions": regions}
    model = trained(label, options=options, loss=loss, features=features, epochs=2).model
    assert model.features.regions == regions
    assert len(model.base_model.forest.roots) and model.base_model.coef.any()
    assert_agrees(model, awkward_rows())
    assert_agrees(model, awkward_rows()[:1])


@pytest.mark.parametrize(
    ("towns", "scaling", "features"),
    [(400, None, "linear"), (400, "unit_rows", "relu"), (40, "unit_rows", "linear")],
)
def test_many_levels_and_rows_of_unit_length(trained, towns, scaling, features):
    table = policies(towns=towns).drop(columns="start")
    job = trained("lapsed", table, scaling=scaling, features=FEATURES[features], epochs=2)
    assert job.model.schema.sparse_matrix == (towns == 400)
    assert_agrees(job.model, awkward_rows(towns))


@pytest.mark.parametrize("labels", [(False, True), (0.5, 2.5), ("007", "010"), (-1, 1)])
def test_predictions_keep_the_labels_type(trained, labels):
    table = policies(600)[["colour", "lapsed"]]
    table["lapsed"] = np.array(labels)[(table.lapsed == "yes").to_numpy(int)]
    model = trained("lapsed", table).model
    assert model.classes == list(labels)
    assert_agrees(model, awkward_rows())


def test_columns_may_have_any_names(trained):
    model = trained("lapsed", epochs=1).model
    table = awkward_rows()[model.schema.input_names]
    names = ["prediction", "_1", "prediction_", "", "_1"]
    content = to_onnx(replace(model, schema=replace(model.schema, input_names=names)))
    inputs = [entry.name for entry in onnx.load_from_string(content).graph.input]
    assert inputs == ["prediction__", "_1", "prediction_", "_", "_1_"]
    found = run_onnx(content, table)["probabilities"][:, 1]
    np.testing.assert_allclose(found, model.predict_proba(table), atol=1e-9)


def test_a_released_model():
    model = load_model(Path(__file__).parents[2] / "formats" / "model-v1.npz")
    schema, rng = model.schema, np.random.default_rng(0)
    cells = {
        schema.name(column): rng.choice([*schema.categories[column], "new"], 50)
        if column in schema.categories
        else rng.normal(size=50)
        for column in range(schema.inputs)
    }
    assert_agrees(model, pd.DataFrame(cells))
