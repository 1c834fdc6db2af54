"""A cross-validated linear model, which boosting may start from."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from promise.contract.jobs import OptimizerSpec
from promise.features.base_model import BaseModel, OutOfFoldMargins
from promise.fitting.tasks import Tick
from promise.learning.forests import Start
from promise.learning.sample import Sample
from promise.learning.stage_runner import Constant, Search
from promise.learning.trials import run_briefly, trial_setup
from promise.plain_data import stored
from promise.planning.resolve import DEFAULT_TOLERANCE
from promise.rows.blocks import Array
from promise.rows.splits import Fold

# More rows would cost time, and the trees mend what a line misses.
_LEAST_ROWS, _ROWS_A_COLUMN = 10_000, 32
# As rows * l2. Many classes take one of them, since each adds a column for every class.
_RIDGES, _RIDGE_OF_CLASSES = (4096.0, 256.0, 16.0, 1.0), 2.0
_EPOCHS = 6
# With one output, a smaller step costs more to arrange than to compute.
_STEPS_AN_EPOCH = 8
_TIME_SHARE = 0.1
# Multiply-adds for a row before the first step ends, besides those of its Hessian.
_WORK_AN_OUTPUT = 3000


@stored("Lines", models="guides")
@dataclass(frozen=True)
class LinearPath:
    """A model for each ridge, and its loss on the fold left out."""

    models: tuple[BaseModel, ...]
    losses: Array


def fit_linear_models(search: Search, ridge: float | None = None) -> Start | None:
    """With the best ridge, if `max_seconds` allows a step. One that is given is for a refit."""
    stages, sizes, constant, seed = search
    rows = min(sizes.sample_rows, max(_LEAST_ROWS, _ROWS_A_COLUMN * sizes.columns))
    work = sizes.folds * rows * (sizes.columns**2 + _WORK_AN_OUTPUT * sizes.outputs)
    if not (ridge or stages.affords(work, _TIME_SHARE)):
        return None
    seconds = stages.seconds_each(_TIME_SHARE, sizes.folds)
    ridges = (ridge,) if ridge else _RIDGES if sizes.outputs == 1 else (_RIDGE_OF_CLASSES,)
    fit = partial(_fit_path, constant=constant, ridges=ridges, seed=seed, seconds=seconds)
    folds = [Fold(rows, sizes.folds, k, refit=bool(ridge)) for k in range(sizes.folds)]
    tasks = {f"{'refit-' * f.refit}lines-{f.fold}": partial(fit, fold=f) for f in folds}
    paths: list[LinearPath] = stages.run(
        "fitting a linear model",
        tasks,
        progress_share=0.1 * sizes.early_share * sizes.trial_rows / sizes.rows,
    )
    losses = np.mean([path.losses for path in paths], axis=0)
    best = int(losses.argmin())
    if not ridge:
        stages.record_loss("linear", float(losses[best]))
    return Start("linear", [path.models[best] for path in paths], ridges[best])


def _fit_path(
    sample: Sample,
    tick: Tick,
    constant: Constant,
    ridges: tuple[float, ...],
    fold: Fold,
    seed: int,
    seconds: float,
) -> LinearPath:
    columns, is_scalar = sample.source.summary.columns, sample.loss.outputs == 1
    start = BaseModel.flat(constant.margins, columns)
    margins = OutOfFoldMargins((start,), constant.margins, (0.0,) * len(ridges))
    setup = trial_setup(sample, margins, fold, seed).asking(scaling="standard", epochs=_EPOCHS)
    setup = replace(setup, signs=sample.signs).asking(tolerance=DEFAULT_TOLERANCE)
    if is_scalar and not sample.signs:
        setup = setup.asking(optimizer=OptimizerSpec(batch_size=-(-fold.rows // _STEPS_AN_EPOCH)))
    path = run_briefly(setup, [constant.curvature * r / fold.rows for r in ridges], tick, seconds)
    scaling, (coef, intercept) = path.objective.scaling, path.weights
    coef = coef * scaling.scale
    intercepts = (intercept - coef @ scaling.shift).reshape(len(ridges), -1) + constant.margins
    # A straight line is trusted a little beyond the rows that it was fitted to, and no further.
    x = sample.first_values().astype(np.float64)
    low, high = x.min(axis=0) - np.ptp(x, axis=0) / 2, x.max(axis=0) + np.ptp(x, axis=0) / 2
    models = tuple(
        replace(start, intercept=level, coef=own, low=low, high=high)
        for level, own in zip(intercepts, np.split(coef, len(ridges)), strict=True)
    )
    return LinearPath(models, np.nan_to_num(path.rows.mean_losses(), nan=np.inf))
