"""Stage 1: read the sample, and fit the best constant and the quantile transform to it."""

import numpy as np

from promise.fitting.tasks import Tick
from promise.learning.sample import Sample
from promise.learning.stage_runner import Constant, StageRunner

# Newton steps, and rows * outputs. More of either is slower and only matters for rare classes.
_STEPS, _MOST_MARGINS = 30, 2**18


def fit_constant(stages: StageRunner) -> Constant:
    return stages.run("sampling rows", {"survey": _fit}, progress_share=0.02)[0]


def _fit(sample: Sample, tick: Tick) -> Constant:
    loss, rows = sample.loss, np.arange(min(sample.rows, _MOST_MARGINS // sample.loss.outputs))
    scale = loss.scale(sample.source.summary, sample.label_rows, 0.0)
    margins = np.full(loss.outputs, scale.start)
    # Half steps, as each class ignores that the others move too.
    for _ in range(_STEPS if loss.classifies else 0):
        gradients, hessians = sample.labels.gradients(rows, margins + sample.offsets[rows])
        margins -= np.clip(0.5 * gradients.sum(axis=0) / (hessians.sum(axis=0) + 1e-3), -1, 1)
    return Constant(margins, 1.0 if loss.classifies else scale.curvature, sample.transform)
