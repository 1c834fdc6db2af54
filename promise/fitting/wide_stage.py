"""Before a learned model of too many columns: a linear model of all, and a choice among them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from promise.encoding.reduction import Reduced, Reduction
from promise.fitting.setup import Setup
from promise.fitting.sparse_model import (
    Problem,
    after_sparse_stages,
    fit_folds,
    sparse_stages,
)
from promise.fitting.tasks import Tick
from promise.fitting.trend import trending_columns
from promise.losses.base import Loss
from promise.plain_data import stored
from promise.planning.resolve import loss_for
from promise.rows.blocks import Array
from promise.rows.source import RowSource, first_chunks
from promise.rows.views import Zeroed
from promise.training.result_cache import ResultCache

_STAGE = "fitting a linear model of all columns"
_SCREENED_VALUES = 2**25


@stored("ColumnScreening")
@dataclass(frozen=True)
class _Screening:
    """(2, columns): how much each one's squared deviation goes with the label, and its cells."""

    scores: Array


def with_columns_reduced(setup: Setup) -> Setup:
    if not setup.is_too_wide:
        return setup
    cache = ResultCache(setup.checkpoints, setup.observer.warning)
    if (view := cache.get("reduction")) is None:
        if setup.checkpoints:
            setup.checkpoints.drop_steps()  # Older releases trained such a table as a linear job.
        cache.put("reduction", view := _fit(setup))
    columns = view.reduction.columns
    setup.observer.chose(
        f"The model learns from {len(columns):,} of the {len(view.reduction.coef):,} encoded "
        "columns, and from a linear model of them all."
    )
    signs = setup.signs and (
        *(setup.signs[c] for c in columns),
        *[0] * view.reduction.coef.shape[1],
    )
    return replace(
        after_sparse_stages(setup).seen_through(view), reduction=view.reduction, signs=signs
    )


def _fit(setup: Setup) -> Reduced:
    summary = setup.source.summary
    loss = loss_for(setup.spec, summary, setup.schema)
    # Later stages must see all that a trend or a constrained column does.
    apart = sorted({*trending_columns(setup), *np.flatnonzero(setup.signs).tolist()})
    problem = Problem("all", Zeroed(tuple(apart)), loss, setup.spec.seed)
    with sparse_stages(setup, "wide") as stages:
        (screening,) = stages.run(
            _STAGE, {"screening": partial(_screen, loss=loss)}, progress_share=0.05
        )
        models = fit_folds(setup, stages, _STAGE, problem, 1, optional=False)
    assert models
    pull = np.linalg.norm(models.coef, axis=1) * np.sqrt(summary.variance)
    # The best by each measure in turn, since a linear model misses a curve or an interaction.
    ranked = np.argsort(
        -np.vstack([pull, screening.scores]) * (summary.variance > 0), kind="stable"
    )
    ranked = np.r_[np.array(apart, np.intp), ranked.T.ravel()]
    count = max(len(Reduction.blank(0, loss.outputs).columns), len(apart))
    columns = np.sort(ranked[np.sort(np.unique(ranked, return_index=True)[1])[:count]])
    centre = np.zeros(summary.columns) if summary.sparse else summary.mean
    return Reduced(Reduction(columns, models.coef.astype(np.float64), centre), models)


def _screen(source: RowSource, tick: Tick, loss: Loss) -> _Screening:
    summary = source.summary
    rows = 1 + _SCREENED_VALUES * summary.rows // max(summary.nonzeros, 1)
    products, cells = np.zeros((summary.columns, loss.outputs)), np.zeros(summary.columns)
    fourths = np.zeros(summary.columns)
    for chunk in first_chunks(source, rows):
        x = chunk.x - summary.mean if isinstance(chunk.x, np.ndarray) else chunk.x.astype(float)
        flat = np.zeros((len(chunk), loss.outputs))
        gradients, squares = loss.derivative(flat, loss.targets(chunk.y)), x * x
        products += squares.T @ (gradients - gradients.mean(axis=0))
        fourths += (squares * squares).sum(axis=0)
        cells += (chunk.x != 0).sum(axis=0)
        tick(0)
    curved = np.linalg.norm(products, axis=1) / np.sqrt(np.where(fourths > 0, fourths, 1))
    return _Screening(np.array([curved, cells]))
