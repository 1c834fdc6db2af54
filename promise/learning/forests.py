"""Stage 5: a boosted forest for each fold, stopped early on the rows that it leaves out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from promise.features.base_model import BaseModel, OutOfFoldMargins
from promise.fitting.tasks import Tick
from promise.learning.candidates import first_candidates, rival_candidates
from promise.learning.evolution import Population
from promise.learning.feature_count import feature_counts, try_feature_count
from promise.learning.sample import Sample
from promise.learning.stage_runner import Search
from promise.learning.trials import Base, Trial
from promise.plain_data import stored
from promise.randomness import Purpose, generator
from promise.rows.blocks import Array
from promise.rows.splits import Fold
from promise.trees.boosting import Boosting, boost

# The learning rate falls until about this many rounds are needed: slower, and more accurate.
_AIMED_ROUNDS, _MOST_ROUNDS, _LOWEST_RATE = 250, 500, 0.03
# These bound the model's size and the time to predict.
_MOST_LEAVES, _MOST_LEAF_VALUES = 512, 2**24
# Bagging: fewer rows a tree is faster and decorrelates the trees, but each is noisier.
_BAGGING_SHARE, _MOST_ROWS_A_TREE = 0.7, 400_000
# More would steady the early stopping, and cost a walk down every tree.
_MOST_VALIDATION_ROWS = 2**15
_TIME_SHARE = 0.5


class Start(NamedTuple):
    """What boosting starts from in each fold, and the `ridge` of a linear model."""

    name: str
    models: list[BaseModel]
    ridge: float | None = None


@stored("Boosted", model="guide", split_gains="importances")
@dataclass(frozen=True)
class FoldForest:
    """`losses` are the validation rows', from before the first tree to after the last."""

    model: BaseModel
    losses: Array
    split_gains: Array


class Forests(NamedTuple):
    """The folds' `models`, cut at the `rounds` where the mean of their `losses` is lowest."""

    start: Start
    settings: Boosting
    models: tuple[BaseModel, ...]
    rounds: int
    losses: Array
    split_gains: Array

    @property
    def loss(self) -> float:
        return float(self.losses.mean())


def choose_base_model(
    search: Search, short_run: Forests, populations: list[Population], has_trend: bool
) -> tuple[Base, Forests, Trial]:
    """Also its forests, and the first trial of Fourier features on top of it.

    On a large table the short boosting run is first compared with Fourier features alone. The
    full forests are trained only if it wins. If time cuts them short, it may replace them.
    """
    sizes, constant = search.sizes, search.constant.margins
    first_trial = partial(
        try_feature_count, search, populations=populations, count=feature_counts(sizes)[0]
    )
    # Folds that the short run skipped validate nothing, so they may borrow the first one's trees.
    skipped = sizes.folds - len(short_run.models) if len(short_run.models) > 1 else 0
    base = Base(OutOfFoldMargins(short_run.models + short_run.models[:1] * skipped, constant))
    if sizes.is_large and not has_trend:
        trial = first_trial(base, candidates=rival_candidates(), key="race")
        if not trial.best.weight:
            alone = {rival: losses for rival, losses in trial.losses.items() if not rival.weight}
            return base, short_run, trial._replace(losses=alone)
    forests = _train_forests(search, short_run)
    search.stages.record_loss("trees", forests.loss)
    loss_on_same_folds = forests.losses[: len(short_run.models)].mean()
    if search.stages.is_hurried() and short_run.loss < loss_on_same_folds:
        forests = short_run
    else:
        base = Base(OutOfFoldMargins(forests.models, constant), is_boosted=True)
    return base, forests, first_trial(base, candidates=first_candidates(sizes.outputs, has_trend))


def _train_forests(search: Search, short_run: Forests) -> Forests:
    """More rows than the short run had feed more trees, and larger ones."""
    sizes, short = search.sizes, short_run.settings
    growth = np.sqrt(sizes.tree_rows / sizes.trial_rows)
    rate = short.learning_rate * (growth * short_run.rounds) / _AIMED_ROUNDS
    rate = float(np.clip(rate, _LOWEST_RATE, short.learning_rate))
    settings = Boosting(min(round(growth * short.leaves), _MOST_LEAVES), rate, _MOST_ROUNDS)
    return boost_folds(
        search, "boosting trees", "growing", [(short_run.start, settings)], sizes.tree_rows,
        range(sizes.folds), time_share=_TIME_SHARE, progress_share=0.42,
    )[0]  # fmt: skip


def boost_folds(
    search: Search,
    stage: str,
    key: str,
    runs: Sequence[tuple[Start, Boosting]],
    rows: int,
    folds: range,
    *,
    time_share: float,
    progress_share: float,
    refit: bool = False,
) -> list[Forests]:
    """Each run on each of `folds` of the first `rows`."""
    stages, sizes, _, seed = search
    seconds, tasks = stages.seconds_each(time_share, len(runs) * len(folds)), {}
    bagging = min(_BAGGING_SHARE, _MOST_ROWS_A_TREE * sizes.folds / (rows * (sizes.folds - 1)))
    for start, settings in runs:
        affordable = _MOST_LEAF_VALUES // (sizes.folds * settings.leaves * sizes.outputs)
        rounds = min(settings.rounds, max(1, affordable))
        settings = replace(settings, rounds=rounds, row_share=bagging, seconds=seconds)
        task = partial(_boost_fold, settings=settings, seed=seed)
        for k in folds:
            name = f"{key}-{start.name}-{settings.leaves}-{k}"
            fold = Fold(rows, sizes.folds, k, refit)
            tasks[name] = partial(task, start=start.models[k], fold=fold)
    results = iter(stages.run(stage, tasks, progress_share=progress_share))
    return [_stopped_early(*run, [next(results) for _ in folds], refit) for run in runs]


def _boost_fold(
    sample: Sample,
    tick: Tick,
    fold: Fold,
    start: BaseModel,
    settings: Boosting,
    seed: int,
) -> FoldForest:
    sample = sample.resized(fold.rows)
    margins = np.concatenate([start.margins(block) for block in sample.blocks()]) + sample.offsets
    training, validation = sample.sides(fold)
    split = training, validation[: 0 if fold.refit else _MOST_VALIDATION_ROWS]
    rng = generator(seed, Purpose.BOOSTING, fold.fold)
    forest, losses, gains = boost(sample.bins, sample.labels, margins, *split, settings, rng, tick)
    return FoldForest(replace(start, forest=forest), losses, gains)


def _stopped_early(
    start: Start, settings: Boosting, folds: list[FoldForest], refit: bool
) -> Forests:
    """A fold that has stopped keeps its last loss."""
    length = max(len(fold.losses) for fold in folds)
    curves = [np.pad(fold.losses, (0, length - len(fold.losses)), "edge") for fold in folds]
    losses = np.nan_to_num(curves, nan=np.inf)
    rounds = length - 1 if refit else int(losses.mean(axis=0).argmin())
    gains = np.sum([fold.split_gains for fold in folds], axis=0)
    models = tuple(replace(f.model, forest=f.model.forest.first(rounds)) for f in folds)
    return Forests(start, settings, models, rounds, losses[:, rounds], gains)
