"""Short boosting runs choose the number of leaves, and whether to start from the line."""

from dataclasses import replace

import numpy as np

from promise.features.base_model import BaseModel
from promise.fitting.trend import STAGE
from promise.learning.forests import Forests, Start, boost_folds
from promise.learning.sample import Sizes
from promise.learning.stage_runner import Search
from promise.trees.boosting import Boosting

# Each tuple is tried only if the largest trees of the one before won.
_FIRST_LEAVES, _MORE_LEAVES = 6, ((24, 96), (256,))
# Larger trees are slower, so they need this many rows a leaf, and must gain this share.
_ROWS_A_LEAF, _WORTHWHILE = 24, 0.002
# A high learning rate ranks the sizes in few rounds, at some cost in accuracy.
_LEARNING_RATE, _ROUNDS = 0.25, 120
_TIME_SHARE = 0.1


def tune_tree_size(search: Search, linear: Start | None) -> Forests:
    sizes = search.sizes
    share = 0.06 * sizes.early_share * np.sqrt(sizes.trial_rows / sizes.rows)

    def trials(choices: list[tuple[Start, int]]) -> list[Forests]:
        runs = [(start, Boosting(leaves, _LEARNING_RATE, _ROUNDS)) for start, leaves in choices]
        return boost_folds(
            search, "tuning tree size", "sizing", runs, sizes.trial_rows, _folds(sizes),
            time_share=_TIME_SHARE, progress_share=share,
        )  # fmt: skip

    starts = filter(None, (_constant(search), linear))
    best = min(trials([(start, _FIRST_LEAVES) for start in starts]), key=lambda trial: trial.loss)
    for larger in _MORE_LEAVES:
        fitting = [(best.start, n) for n in larger if sizes.trial_rows >= _ROWS_A_LEAF * n]
        for trial in trials([] if search.stages.is_late() else fitting):
            best = trial if trial.loss < best.loss * (1 - _WORTHWHILE) else best
        if best.settings.leaves < larger[-1]:
            break
    return best


def judge_trend(search: Search, columns: tuple[int, ...]) -> tuple[float, float]:
    """The validation loss of a short run that may split on these columns, and of one that not."""
    sizes, settings = search.sizes, Boosting(_MORE_LEAVES[0][0], _LEARNING_RATE, _ROUNDS)
    start = _constant(search)
    runs = [
        (start, settings),
        (start._replace(name="flat"), replace(settings, ignored_columns=columns)),
    ]
    used, ignored = boost_folds(
        search, STAGE, "trend", runs, sizes.trial_rows, _folds(sizes),
        time_share=_TIME_SHARE, progress_share=1.0,
    )  # fmt: skip
    return used.loss, ignored.loss


def _folds(sizes: Sizes) -> range:
    """By time, one fold's verdict depends much on the stretches that it happens to leave out."""
    return range(sizes.folds) if sizes.policy.by_time else sizes.trial_folds


def _constant(search: Search) -> Start:
    flat = BaseModel.flat(search.constant.margins, search.sizes.columns)
    return Start("constant", [flat] * search.sizes.folds)
