"""A boosted forest for each fold, or one streamed from a large table, each stopped early."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from promise.features.base_model import BaseModel
from promise.fitting.tasks import Tick
from promise.learning.sample import Sample
from promise.learning.stage_runner import Search
from promise.learning.streaming import Streamed, stream_forest
from promise.plain_data import stored
from promise.randomness import Purpose, generator
from promise.rows.blocks import Array
from promise.rows.splits import Fold
from promise.trees.boosting import Boosting, boost
from promise.trees.walk import MOST_LEAVES

# The learning rate falls until about this many rounds are needed: slower, and more accurate.
_AIMED_ROUNDS, _MOST_ROUNDS, _LOWEST_RATE = 160, 320, 0.04
# This bounds the model's size and the time to predict.
_MOST_LEAF_VALUES = 2**24
# Fewer rows a tree, or columns a node, decorrelate the trees, but each is then noisier.
_BAGGING_SHARE, _COLUMN_SHARE = 0.85, 0.4
# Later rows all lie at the end of a trend, so more nodes must be able to split on it.
_COLUMN_SHARE_BY_TIME = 0.7
# Where trees as small as this win, a few sharp effects matter, and no node should miss them.
_FEW_LEAVES = 6
# Blocks take the place of bagging, and a large table's interactions need all their columns.
_STREAMED = Boosting(
    MOST_LEAVES, 0.25, 4000, column_share=1.0, least_rows=20, l2_rows=20.0, cut_prior=4.0
)
# More would steady the early stopping, and cost a walk down every tree.
_MOST_VALIDATION_ROWS = 2**15
# The short run misses effects too weak for its rows, so there is a leaf for at least so many.
_ROWS_A_LEAF = 5000
# A streamed forest that stops at fewer trees has overfitted soon, and is grown again more slowly.
_FEW_TREES, _GENTLE_RATE = 128, 0.08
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
    streamed: Streamed | None = None

    @property
    def loss(self) -> float:
        return float(self.losses.mean())


def train_forests(search: Search, short_run: Forests, is_last: bool) -> Forests:
    """More rows feed more trees, and larger ones. If it `is_last`, no trial will follow."""
    sizes, short, start = search.sizes, short_run.settings, short_run.start
    growth = np.sqrt(sizes.rows / sizes.trial_rows)
    leaves = min(max(round(growth * short.leaves), sizes.rows // _ROWS_A_LEAF), MOST_LEAVES)
    if sizes.is_large:
        return _stream_at_two_rates(search, start, replace(_STREAMED, leaves=leaves))
    rate = short.learning_rate * short_run.rounds / _AIMED_ROUNDS
    rate = float(np.clip(rate, _LOWEST_RATE, short.learning_rate))
    columns = _COLUMN_SHARE_BY_TIME if sizes.policy.by_time else _COLUMN_SHARE
    settings = replace(
        short,
        column_share=1.0 if short.leaves <= _FEW_LEAVES else columns,
        leaves=leaves,
        learning_rate=rate,
        rounds=round(_MOST_ROUNDS * growth),
    )
    share = 0.95 if is_last else min(0.45 * growth * sizes.early_share, 0.7)
    (forests,) = boost_folds(
        search, "boosting trees", "growing", [(start, settings)], sizes.rows,
        range(sizes.folds), time_share=_TIME_SHARE, progress_share=share, reports_curve=True,
    )  # fmt: skip
    return forests


def _stream_at_two_rates(search: Search, start: Start, settings: Boosting) -> Forests:
    quick = stream(search, "boosting trees", start, settings, progress_share=0.6)
    if quick.rounds >= _FEW_TREES or search.stages.is_late():
        return quick
    settings = replace(settings, learning_rate=_GENTLE_RATE, column_share=_COLUMN_SHARE)
    gentle = stream(search, "boosting trees more slowly", start, settings, progress_share=0.7)
    return gentle if gentle.loss < quick.loss else quick


def stream(
    search: Search,
    stage: str,
    start: Start,
    settings: Boosting,
    progress_share: float,
    earlier: Streamed | None = None,
) -> Forests:
    """One forest. The start's first fold has left out the rows that it holds out."""
    stages, sizes, model = search.stages, search.sizes, start.models[0]
    rounds = min(settings.rounds, _MOST_LEAF_VALUES // (settings.leaves * sizes.outputs))
    seconds = stages.seconds_each(_TIME_SHARE, 1)
    own = replace(settings, rounds=rounds, monotone=stages.signs, seconds=seconds)
    found = stream_forest(search, stage, model, own, progress_share, earlier)
    trees, losses = len(found.forest.roots), found.losses.min(keepdims=True)
    models = (replace(model, forest=found.forest),)
    return Forests(start, settings, models, trees, losses, np.empty(0), found)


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
    reports_curve: bool = False,
) -> list[Forests]:
    """Each run on each of `folds` of the first `rows`."""
    stages, sizes, _, seed = search
    seconds, tasks = stages.seconds_each(time_share, len(runs) * len(folds)), {}
    for start, settings in runs:
        affordable = _MOST_LEAF_VALUES // (sizes.folds * settings.leaves * sizes.outputs)
        rounds = min(settings.rounds, max(1, affordable))
        settings = replace(settings, rounds=rounds, row_share=_BAGGING_SHARE, seconds=seconds)
        settings = replace(settings, monotone=stages.signs)
        task = partial(_boost_fold, settings=settings, seed=seed)
        for k in folds:
            name = f"{key}-{start.name}-{settings.leaves}-{k}"
            fold = Fold(rows, sizes.folds, k, refit)
            tasks[name] = partial(task, start=start.models[k], fold=fold)
    results = iter(stages.run(stage, tasks, progress_share=progress_share))
    grown = [[next(results) for _ in folds] for _ in runs]
    if reports_curve:
        stages.record_curve(1, _curves(grown[0]).mean(axis=0))
    return [_stopped_early(*run, own, refit) for run, own in zip(runs, grown, strict=True)]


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


def _curves(folds: list[FoldForest]) -> Array:
    """(folds, rounds + 1). A fold that has stopped keeps its last loss."""
    length = max(len(fold.losses) for fold in folds)
    curves = [np.pad(fold.losses, (0, length - len(fold.losses)), "edge") for fold in folds]
    return np.nan_to_num(curves, nan=np.inf)


def _stopped_early(
    start: Start, settings: Boosting, folds: list[FoldForest], refit: bool
) -> Forests:
    losses = _curves(folds)
    rounds = losses.shape[1] - 1 if refit else int(losses.mean(axis=0).argmin())
    gains = np.sum([fold.split_gains for fold in folds], axis=0)
    models = tuple(replace(f.model, forest=f.model.forest.first(rounds)) for f in folds)
    return Forests(start, settings, models, rounds, losses[:, rounds], gains)
