"""Cross-validated linear models of very many columns, whose margins are inputs to the rest.

Each is one task, which streams its rows from the store into the usual training loop.
"""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from promise.blas import OneBlasThread
from promise.contract.jobs import OptimizerSpec, TrainingSpec
from promise.encoding.fold_coefficients import FoldCoefficients
from promise.features import FEATURE_MAPS
from promise.fitting.backend import ComputeBackend
from promise.fitting.penalty_search import ProgressOnly, has_candidates
from promise.fitting.setup import Setup
from promise.fitting.tasks import Tick
from promise.learning.stage_runner import StageRunner
from promise.losses.base import Loss
from promise.oracle.weights import Weights
from promise.plain_data import stored
from promise.rows import sampling
from promise.rows.blocks import Array
from promise.rows.source import RowSource
from promise.rows.splits import Fold
from promise.rows.views import Cached, FoldView, View
from promise.training.clock import Clock
from promise.training.observer import Observer
from promise.training.run import Run

_FOLDS = 5
# As rows * l2, in units of the loss's curvature along a row. The first leaves only a constant.
_RIDGES = (1e6, 32.0, 8.0, 2.0, 0.5, 0.125, 0.03, 0.008, 0.002, 5e-4, 1e-4)
# Columns that lower the constant's loss by less than this share are of no use.
_WORTHWHILE = 0.001
_TUNING_ROWS, _ENOUGH_VALIDATION = 50_000, 2_000
# Newton's steps, or for many rows, passes: as many as make up so many rows, and at least two.
_MOST_EPOCHS, _ENOUGH_VISITS = 15, 5_000_000
# A gradient far below the sampling noise, 1 / sqrt(rows), needs no further step.
_NOISE_SHARE = 0.1
# Fits are planned as for this much memory, so that they are the same on every machine.
_MEMORY_BYTES = 2**30
_TUNING_TIME, _FITTING_TIME = 0.1, 0.2


@stored("RidgePath")
@dataclass(frozen=True)
class _Path:
    """The summed validation loss of each ridge, or infinity where it was not tried."""

    losses: Array


@stored("FoldFit")
@dataclass(frozen=True)
class _Fit:
    coef: Array


class Problem(NamedTuple):
    """`columns` makes the matrix of an executor's rows, and `name` names the results."""

    name: str
    columns: View
    loss: Loss
    seed: int


@contextmanager
def sparse_stages(setup: Setup, folder: str) -> Iterator[StageRunner]:
    """Tasks are given the job's rows."""
    memory = setup.backend.executor_memory()
    most = None if memory == math.inf else max(1, int(memory // _MEMORY_BYTES))
    checkpoints = setup.checkpoints and setup.checkpoints.beside(folder)
    with OneBlasThread(), setup.backend.executors(setup.views, _held) as executors:
        own, bar = replace(setup, checkpoints=checkpoints), (0, _bar_share(setup))
        yield (stages := StageRunner(own, lambda: executors()[:most], bar))
        if stages.progress_limit == 1:
            stages.finish()


def after_sparse_stages(setup: Setup) -> Setup:
    return replace(setup, prepared=setup.prepared + (1 - setup.prepared) * _bar_share(setup))


def _bar_share(setup: Setup) -> float:
    if FEATURE_MAPS[setup.spec.features.kind].scaling:
        return 0.5
    return 0.8 if any(map(has_candidates, (setup.spec.l1, setup.spec.l2))) else 1


def fit_folds(
    setup: Setup, stages: StageRunner, stage: str, problem: Problem, share: float, optional: bool
) -> FoldCoefficients | None:
    """None if the columns are `optional` and tell nothing. It takes `share` of the bar left."""
    rows, policy = setup.source.summary.rows, setup.source.summary.policy
    folds, tuned = min(_FOLDS, policy.groups or rows), min(rows, _TUNING_ROWS)
    # By time, every fold has the same validation rows.
    tried = 1 if policy.only_by_time else min(folds, -(-_ENOUGH_VALIDATION * folds // tuned))
    every = 0 if policy.only_by_time else folds
    tune = partial(_tune, problem=problem, seconds=stages.seconds_each(_TUNING_TIME, tried))
    tasks = {
        f"{problem.name}-path-{k}": partial(tune, fold=Fold(tuned, every, k)) for k in range(tried)
    }
    losses = np.sum([p.losses for p in stages.run(stage, tasks, progress_share=share / 3)], axis=0)
    best = 1 + int(losses[1:].argmin())
    if optional and losses[best] > (1 - _WORTHWHILE) * losses[0]:
        return None
    # No fold's model sees the latest period, which validates all that follows.
    splits = [Fold(rows, folds, k) for k in range(folds)]
    splits += [Fold(rows, 0, 0, refit=True)] * policy.by_time
    seconds = stages.seconds_each(_FITTING_TIME, len(splits))
    fit = partial(_fit, problem=problem, ridge=_RIDGES[best], seconds=seconds)
    fits = {f"{problem.name}-fold-{k}": partial(fit, fold=own) for k, own in enumerate(splits)}
    coef = np.array([own.coef for own in stages.run(stage, fits, progress_share=0.7 * share)])
    return FoldCoefficients(coef[:folds], coef[-1] if policy.by_time else coef.mean(axis=0))


def _held(source: RowSource) -> RowSource:
    return source


def _tune(source: RowSource, tick: Tick, problem: Problem, fold: Fold, seconds: float) -> _Path:
    """From the strongest ridge down, each fit starting from the last, until the loss rises."""
    trainer, losses = _Trainer(source, problem, fold, seconds), np.full(len(_RIDGES), np.inf)
    if not trainer.can_train or not trainer.view.validation_rows:
        return _Path(np.zeros(len(_RIDGES)))
    for place, ridge in enumerate(_RIDGES):
        losses[place] = trainer.train(ridge, lambda _: tick(np.isfinite(losses).mean()), True)
        if place and (losses[place] > (1 + _WORTHWHILE) * losses.min() or trainer.is_late):
            break
    return _Path(losses)


def _fit(
    source: RowSource, tick: Tick, problem: Problem, fold: Fold, ridge: float, seconds: float
) -> _Fit:
    trainer = _Trainer(source, problem, fold, seconds)
    if trainer.can_train:
        trainer.train(ridge, tick)
    return _Fit(trainer.coef.astype(np.float32))


class _Trainer:
    def __init__(self, source: RowSource, problem: Problem, fold: Fold, seconds: float):
        self._clock, self._seconds = Clock(), seconds
        self.view = FoldView.of(fold, source)
        source = Cached(problem.columns.applied_to(source))
        self.coef = np.zeros((source.summary.columns, problem.loss.outputs))
        self._weights: Weights | None = None
        rows = max(self.view.rows, 1)
        # Rows that stay in memory take a pass far sooner than a Hessian is factored.
        stays = 12 * source.summary.nonzeros * rows / source.summary.rows <= _MEMORY_BYTES / 8
        spec = TrainingSpec(
            **problem.loss.saved(),
            seed=problem.seed,
            optimizer=OptimizerSpec(kind="newton" if stays else None),
            epochs=min(_MOST_EPOCHS, 2 + _ENOUGH_VISITS // rows),
            tolerance=_NOISE_SHARE / math.sqrt(rows),
            max_seconds=None if seconds == math.inf else seconds,
        )
        backend = ComputeBackend(source, memory_bytes=_MEMORY_BYTES)
        self._setup = Setup(spec, backend, backend.schema, (self.view,), Observer())

    @property
    def can_train(self) -> bool:
        return self.view.rows > 0

    @property
    def is_late(self) -> bool:
        return self._clock.seconds >= self._seconds

    @cached_property
    def _row_curvature(self) -> float:
        """By the median cell, since a few columns may be in far larger units than the rest."""
        objective = self._setup.objective(self._setup.plan())[0]
        x = objective.scaling.apply(self._setup.backend.source.read("train", 0).x)
        cells = x[x != 0] if isinstance(x, np.ndarray) else x.data[x.data != 0]
        energy = len(cells) / x.shape[0] * np.median(cells**2) if len(cells) else 1.0
        return float(objective.label_scale.curvature * energy)

    def train(self, ridge: float, tick: Tick, validate: bool = False) -> float:
        """Goes on from the last fit, and gives the summed validation loss if asked to."""
        setup = self._setup.asking(l2=ridge * self._row_curvature / self.view.rows)
        objective = setup.objective(plan := setup.plan())[0]
        start = self._weights and objective.layout.of_weights(*self._weights)
        with closing(setup.backend.oracle(objective, setup.views, plan)) as oracle:
            run = Run(plan, oracle, ProgressOnly(Observer(), plan, tick), clock=self._clock)
            self._weights = objective.layout.weights(w := run.train(start).state.model)
            self.coef = (self._weights.coef * objective.scaling.scale).T
            if not validate:
                return math.nan
            rows = oracle.evaluate(sampling.first_rows("validation", self.view.validation_rows), w)
        return float(np.nan_to_num(rows.weights @ rows.losses[:, 0], nan=np.inf))
