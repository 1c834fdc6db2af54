"""The pilot's tasks that train: short runs of the usual loop, on part of its sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from promise.contract.jobs import FeatureSpec, OptimizerSpec, PreconditionerSpec, TrainingSpec
from promise.encoding.scalings.warp import QuantileTransform
from promise.features.base_model import BaseModel, OutOfFoldMargins
from promise.features.learned import Learned
from promise.fitting.backend import ComputeBackend
from promise.fitting.penalty_search import Searched, side_by_side
from promise.fitting.setup import Setup
from promise.pilot.boosting import gradients_at
from promise.pilot.sample import Sample, Tick
from promise.plain_data import stored
from promise.planning import learning
from promise.planning.learning import Candidate
from promise.rows.blocks import Array
from promise.rows.views import Fold, View
from promise.training.observer import Observer

_CENTRING_STEPS, _CENTRING_MARGINS = 30, 2**18


@stored("Survey")
@dataclass(frozen=True)
class Survey:
    """`centre` is the best constant margins, and `unit` what turns a ridge into rows * l2."""

    centre: Array
    unit: float
    warp: QuantileTransform


@stored("Lines")
@dataclass(frozen=True)
class Lines:
    """A linear model for each of the linear ridges, and its loss on the fold left out."""

    guides: tuple[BaseModel, ...]
    losses: Array


@stored("Trial")
@dataclass(frozen=True)
class Trial:
    """`losses` are weighted, (validation rows, candidates)."""

    losses: Array
    epochs: int


def survey(sample: Sample, tick: Tick) -> Survey:
    loss, rows = sample.loss, np.arange(min(sample.rows, _CENTRING_MARGINS // sample.loss.outputs))
    scale = loss.scale(sample.source.summary, sample.labels, 0.0)
    centre = np.full(loss.outputs, scale.start)
    # Half steps, as each class ignores that the others move too.
    for _ in range(_CENTRING_STEPS if loss.classifies else 0):
        slope, hessian = (
            v.sum(axis=0) for v in gradients_at(sample, rows, centre + sample.offsets[rows])
        )
        centre -= np.clip(0.5 * slope / (hessian + 1e-3), -1, 1)
    return Survey(centre, 1.0 if loss.classifies else scale.curvature, sample.warp)


def fit_lines(
    sample: Sample,
    tick: Tick,
    found: Survey,
    ridges: Sequence[float],
    fold: Fold,
    seed: int,
    seconds: float,
) -> Lines:
    columns = sample.source.summary.columns
    start = BaseModel.flat(found.centre, columns)
    setup = _setup(
        sample, OutOfFoldMargins((start,), found.centre, (0.0,) * len(ridges)), fold, seed
    )
    quick = setup.asking(
        scaling="standard",
        preconditioner=PreconditionerSpec(hessian_batch_size=learning.linear_hessian_rows(columns)),
        optimizer=OptimizerSpec(batch_size=learning.linear_batch(fold.rows, sample.loss.outputs)),
    )
    penalties = [found.unit * ridge / fold.rows for ridge in ridges]
    searched = _train(quick, penalties, tick, seconds)
    scaling, (coef, intercept) = searched.objective.scaling, searched.weights
    slopes = coef * scaling.scale
    levels = (intercept - slopes @ scaling.shift).reshape(len(penalties), -1) + found.centre
    # A straight line is trusted a little beyond the rows that it was fitted to, and no further.
    first = sample.first_values().astype(np.float64)
    low, high = (
        first.min(axis=0) - np.ptp(first, axis=0) / 2,
        first.max(axis=0) + np.ptp(first, axis=0) / 2,
    )
    guides = tuple(
        replace(start, level=level, slopes=own, low=low, high=high)
        for level, own in zip(levels, np.split(slopes, len(penalties)), strict=True)
    )
    return Lines(guides, np.nan_to_num(searched.rows.mean_losses(), nan=np.inf))


def try_features(
    sample: Sample,
    tick: Tick,
    features: Learned,
    guides: OutOfFoldMargins,
    unit: float,
    candidates: Sequence[Candidate],
    fold: Fold,
    seed: int,
    seconds: float,
) -> Trial:
    setup = _setup(sample, replace(guides, shares=tuple(c.share for c in candidates)), fold, seed)
    asked = FeatureSpec(kind="learned", count=features.count, regions=features.regions)
    setup = replace(setup.asking(features=asked), features=features, scaling=sample.warp)
    rows = setup.source.summary.rows
    searched = _train(setup, [unit * c.ridge / rows for c in candidates], tick, seconds)
    losses = searched.rows.weights[:, None] * searched.rows.losses
    return Trial(np.nan_to_num(losses, nan=1e100, posinf=1e100), searched.epochs)


def _setup(sample: Sample, guides: View, fold: Fold, seed: int) -> Setup:
    backend = ComputeBackend(sample.source, memory_bytes=learning.TRIAL_MEMORY)
    spec = TrainingSpec(**sample.loss.saved(), seed=seed)
    held = len(fold.held)
    return Setup(spec, backend, backend.schema, (guides, fold), Observer(), validation_rows=held)


def _train(setup: Setup, penalties: Sequence[float], tick: Tick, seconds: float) -> Searched:
    if seconds < np.inf:
        setup = setup.asking(max_seconds=seconds)
    return side_by_side(replace(setup, observer=_Ticking(tick)), penalties, tick)


class _Ticking(Observer):
    def __init__(self, tick: Tick):
        self._tick = tick

    def should_stop(self) -> bool:
        self._tick(0.0)
        return False
