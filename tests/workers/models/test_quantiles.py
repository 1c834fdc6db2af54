"""A model's quantiles in its report and its ONNX file."""

import numpy as np
import pytest
from pytest import approx
from sklearn.metrics import mean_pinball_loss

from promise.model.export.build import to_onnx
from tests.policies import run_onnx
from tests.workers.models.test_export import TASKS, awkward_rows
from workers.reporting import report_on_store

pytestmark = pytest.mark.filterwarnings("ignore:.*unseen level")
LEVELS = [0.05, 0.5, 0.8]


@pytest.mark.parametrize("task", ["squared", "poisson", "gamma", "tweedie"])
def test_onnx_agrees(trained, task):
    label, options, loss = TASKS[task]
    model = trained(label, options=options, loss=loss, quantiles=LEVELS, epochs=2).model
    table = awkward_rows()[model.schema.input_names]
    outputs = run_onnx(to_onnx(model), table)
    assert list(outputs) == ["prediction", "quantile_0.05", "quantile_0.5", "quantile_0.8"]
    assert len(model.quantiles.forest.roots)
    found = np.column_stack(list(outputs.values())[1:])
    assert found == approx(model.predict_quantiles(table), abs=1e-4, rel=1e-5)


def test_the_report_counts_what_predict_gives(trained):
    job = trained("price", options={"weight": "weight"}, quantiles=LEVELS)
    report, y, weight = report_on_store(job.file, job.store), job.test.price, job.test.weight
    q = job.model.predict_quantiles(job.test[job.model.schema.input_names])
    losses = [
        mean_pinball_loss(y, own, alpha=level, sample_weight=weight)
        for level, own in zip(LEVELS, q.T, strict=True)
    ]
    coverage = np.average((q[:, 0] <= y) & (y <= q[:, 2]), weights=weight)
    width = np.average(q[:, 2] - q[:, 0], weights=weight)
    scores = [report.metrics[name] for name in ("coverage", "width", "pinball")]
    assert scores == approx([coverage, width, np.mean(losses)], rel=1e-4)
    assert report.intervals["coverage"][0] < 0.75 < report.intervals["coverage"][1]
    assert [level.pinball for level in report.quantiles.levels] == approx(losses, rel=1e-4)
    below = np.average(y.to_numpy()[:, None] <= q, axis=0, weights=weight)
    assert [level.below for level in report.quantiles.levels] == approx(below)
    thirds = report.quantiles.thirds
    assert sum(part.rows * part.coverage for part in thirds) == approx(coverage * weight.sum())
    assert thirds[0].predicted < thirds[1].predicted < thirds[2].predicted
