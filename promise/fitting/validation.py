"""Training rows with margins from fits that never saw them, to calibrate a trained model on."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from promise.fitting.penalty_search import train_side_by_side
from promise.fitting.setup import Setup
from promise.model.fitted import Model
from promise.planning import searches
from promise.rows.blocks import Array, Rows, concatenate
from promise.rows.splits import Fold
from promise.rows.views import FoldView
from promise.training.clock import Clock

_FOLDS = 5
# The rows are held in the engine's memory.
_MOST_VALUES = 2**24
# Of a job's max_seconds, what the fits may take on top.
_TIME_SHARE = 0.25


def validation_margins(setup: Setup, model: Model, enough: int) -> tuple[Rows, Array]:
    """Up to about `enough` rows. `model` is the final fit of `setup`.

    They are its validation rows or, if it had none, those of cross-validated fits like it. By time,
    the last period's margins come from a fit to the earlier ones.
    """
    summary = setup.source.summary
    enough = min(enough, 1 + _MOST_VALUES * summary.rows // max(summary.nonzeros, 1))
    if setup.validation_rows:
        found = list(_scored(setup, model, enough))
    else:
        found = list(_cross_validated(setup, model, enough))
    blocks, margins = zip(*found, strict=True)
    return concatenate(blocks), np.concatenate(margins)


def _cross_validated(setup: Setup, model: Model, enough: int) -> Iterator[tuple[Rows, Array]]:
    summary, penalties = setup.source.summary, setup.plan().penalties
    policy, rows = summary.policy, min(summary.rows, searches.MOST_ROWS)
    every = min(_FOLDS, policy.groups or _FOLDS)
    count = min(every, -(-enough * every // rows))
    # From the top, since by time the groups of fold 0 are kept for the last period.
    folds = [Fold(rows, every, every - 1 - number, refit=True) for number in range(count)]
    folds += [Fold(rows, 0 if policy.only_by_time else every, 0)] * policy.by_time
    if setup.views_before_refit:
        setup, folds, count = replace(setup, views=setup.views_before_refit), folds[-1:], 1
    limit = setup.spec.max_seconds
    setup = setup.asking(max_seconds=limit and _TIME_SHARE * limit / len(folds))
    for number, fold in enumerate(folds):
        view = FoldView.of(fold, setup.backend.source)
        if not (view.rows and view.validation_rows):
            continue
        checkpoints = setup.checkpoints and setup.checkpoints.beside(f"fold-{number}")
        part = replace(setup.validated_by(view), checkpoints=checkpoints, start=None, clock=Clock())
        path = train_side_by_side(part, penalties, lambda _: None)
        scaling, features = path.objective.scaling, path.objective.features
        fitted = replace(model, weights=path.weights, scaling=scaling, features=features)
        for block, margins in _scored(part, fitted, -(-enough // count)):
            latest = policy.periods(block) == len(policy.period_starts)
            kept = np.flatnonzero(~(latest & fold.refit & policy.by_time))
            yield block[kept], margins[kept]


def _scored(setup: Setup, model: Model, most: int) -> Iterator[tuple[Rows, Array]]:
    """The rows' offsets already hold any base model's margins, out of fold."""
    model = replace(model, base_model=None, reduction=None)
    for chunk in range(len(setup.source.chunk_sizes("validation"))):
        rows = setup.source.read("validation", chunk)[:most]
        margins = model.margins(rows.x).reshape(len(rows), -1)
        if rows.offset is not None:
            margins += rows.offset.reshape(len(rows), -1)
        yield rows, margins[:, 0] if margins.shape[1] == 1 else margins
        if not (most := most - len(rows)):
            return
