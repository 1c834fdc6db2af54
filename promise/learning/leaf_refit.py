"""On a large table, the solver fits all leaves' values again, together and over all rows.

Boosting set each from one block of rows, and never came back to it.
"""

from dataclasses import replace

import numpy as np

from promise.contract.jobs import FeatureSpec, OptimizerSpec, PreconditionerSpec, TrainingSpec
from promise.features.base_model import OutOfFoldMargins
from promise.features.trees import Trees
from promise.fitting.penalty_search import train_side_by_side
from promise.fitting.setup import Setup
from promise.learning.stage_runner import Search
from promise.rows.views import FoldView

# All trees can make the same large moves, so a step is short and an epoch needs many.
_STEPS_AN_EPOCH, _LEAST_BATCH, _MOST_BATCH = 512, 2048, 2**17
# A second epoch gains a little, which is worth its time only on so few rows.
_MOST_ROWS_SEEN_TWICE = 2**21
# Each step sends all the weights.
_MOST_WEIGHTS = 2**22
# As rows * l2, in units of the loss's curvature.
_RIDGE = 300.0
_HESSIAN_ROWS = 2**14
_TIME_SHARE = 0.6


def can_refit_leaves(setup: Setup, margins: OutOfFoldMargins) -> bool:
    """Free values could break `monotone`. By time, no rows would be left to judge them."""
    fits = 0 < margins.folds[0].forest.values.size <= _MOST_WEIGHTS
    return fits and not setup.signs and not setup.source.summary.policy.by_time


def refit_leaves(search: Search, setup: Setup, margins: OutOfFoldMargins) -> OutOfFoldMargins:
    """As they were, unless the held-out rows prefer the new values."""
    (model,), (stages, sizes, constant, seed) = margins.folds, search
    forest, seconds = model.forest, _TIME_SHARE * stages.seconds_left
    batch = int(np.clip(sizes.rows // _STEPS_AN_EPOCH, _LEAST_BATCH, _MOST_BATCH))
    # A leaf that a batch seldom meets has a step as if one row of every batch fell in it.
    rho = constant.curvature / (4 * batch)
    spec = TrainingSpec(
        **setup.plan().loss.saved(),
        features=FeatureSpec(kind="trees"),
        intercept=False,
        optimizer=OptimizerSpec(kind="sgd", batch_size=batch, average=True),
        preconditioner=PreconditionerSpec(
            kind="diagssn", rho=rho, hessian_batch_size=_HESSIAN_ROWS, update_every=0
        ),
        epochs=2 if sizes.rows <= _MOST_ROWS_SEEN_TWICE else 1,
        max_seconds=setup.clock.seconds + seconds if seconds < np.inf else None,
        seed=seed,
    )
    checkpoints = setup.checkpoints and setup.checkpoints.beside("leaves")
    run = replace(setup, spec=spec, features=Trees(len(forest.values), forest))
    run = replace(run, checkpoints=checkpoints).seen_through(replace(margins, weights=(1.0,)))
    run = run.validated_by(FoldView.of(sizes.held_out, setup.backend.source))
    stages.progress_limit = 1.0
    advance = stages.begin("refitting the leaves", 1.0)
    path = train_side_by_side(run, [constant.curvature * _RIDGE / sizes.rows], advance)
    before = path.rows._replace(losses=path.rows.null_losses).mean_losses()[0]
    stages.record_loss("refitted leaves", after := float(path.rows.mean_losses()[0]))
    if not after < before:
        return margins
    values = (forest.values + path.weights.coef.T).astype(np.float32)
    return replace(margins, folds=(replace(model, forest=replace(forest, values=values)),))
