"""Read the sample, and fit the best constant and the quantile transform to it."""

import numpy as np

from promise.fitting.tasks import Tick
from promise.learning.sample import Sample
from promise.learning.stage_runner import Constant, StageRunner

# With offsets, the constant of two classes takes Newton steps on this many rows.
_STEPS, _MOST_ROWS = 30, 2**18


def fit_constant(stages: StageRunner) -> Constant:
    return stages.run("sampling rows", {"survey": _fit}, progress_share=0.005)[0]


def _fit(sample: Sample, tick: Tick) -> Constant:
    loss, summary = sample.loss, sample.source.summary
    rows = np.arange(min(sample.rows, _MOST_ROWS))
    scale = loss.scale(summary, sample.label_rows, 0.0)
    margins = loss.best_constant(summary, scale)
    for _ in range(_STEPS if loss.classifies and summary.has_offset else 0):
        gradients, hessians = sample.labels.gradients(rows, margins + sample.offsets)
        margins -= np.clip(0.5 * gradients.sum(axis=0) / (hessians.sum(axis=0) + 1e-3), -1, 1)
    return Constant(margins, 1.0 if loss.classifies else scale.curvature, sample.transform)
