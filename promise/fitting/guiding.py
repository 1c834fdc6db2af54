"""The pilot's first half: the guide, from a linear model or a constant, and then boosted trees."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from promise.features.base_model import BaseModel, OutOfFoldMargins
from promise.fitting.logbook import Logbook
from promise.fitting.trials import Lines, Survey, fit_lines
from promise.pilot.boosting import Boosted, boost
from promise.planning import learning
from promise.planning.learning import Boosting, Pilotage
from promise.rows.blocks import Array
from promise.rows.views import Fold


class _Attempt(NamedTuple):
    loss: float
    rounds: int
    start: str
    leaves: int
    folds: list[Boosted]

    @property
    def guides(self) -> tuple[BaseModel, ...]:
        return tuple(replace(f.guide, forest=f.guide.forest.first(self.rounds)) for f in self.folds)


class Guiding:
    """Quick trials, on as few folds as will do, settle where the trees start and their size."""

    def __init__(
        self, log: Logbook, sizes: Pilotage, found: Survey, seed: int, is_late: Callable[[], bool]
    ):
        self._log, self._sizes, self._centre, self._seed = log, sizes, found.centre, seed
        flat = BaseModel.flat(found.centre, sizes.columns)
        self._starts = {"constant": [flat] * sizes.folds, "linear": _lines(log, sizes, found, seed)}
        first = self._trials([(start, learning.FIRST_LEAVES) for start in self._starts])
        best = min(first, key=lambda attempt: attempt.loss)
        for rung in learning.MORE_LEAVES:
            roomy = [(best.start, leaves) for leaves in rung if sizes.has_room_for(leaves)]
            for attempt in self._trials([] if is_late() else roomy):
                better = attempt.loss < best.loss * (1 - learning.WORTH_MORE_LEAVES)
                best = attempt if better else best
            if best.leaves < rung[-1]:
                break
        self._best = best

    def relevance(self) -> Array:
        """Each column's chance to be in a first frequency."""
        return learning.relevance(np.sum([fold.importances for fold in self._best.folds], axis=0))

    def rough(self) -> OutOfFoldMargins:
        """The best trial, which only the rows of the first fold can judge."""
        return OutOfFoldMargins(self._best.guides[:1], self._centre)

    def with_trees(self) -> tuple[OutOfFoldMargins, str]:
        """And what that is, in words."""
        best, folds = self._best, self._sizes.folds
        way = self._sizes.boosting(best.leaves, best.rounds)
        ways = [(best.start, way)]
        (grown,) = self._grow("growing trees", 0.45, learning.TREES_TIME, ways, range(folds))
        self._log.note("trees", grown.loss)
        parts = ["a linear model"] * (best.start == "linear")
        parts += [f"{folds} x {grown.rounds} trees of up to {way.leaves} leaves"] * (
            grown.rounds > 0
        )
        return OutOfFoldMargins(grown.guides, self._centre), " and ".join(parts) or "a constant"

    def _trials(self, ways: Sequence[tuple[str, int]]) -> list[_Attempt]:
        trials = [(start, self._sizes.trial_boosting(leaves)) for start, leaves in ways]
        folds = self._sizes.trial_folds
        return self._grow("sizing trees", 0.05, learning.QUICK_TIME, trials, folds)

    def _grow(
        self,
        stage: str,
        reach: float,
        time_share: float,
        ways: Sequence[tuple[str, Boosting]],
        folds: range,
    ) -> list[_Attempt]:
        seconds = self._log.allowance(time_share, len(ways) * len(folds))
        ways = [(start, replace(way, seconds=seconds)) for start, way in ways]
        tasks = {
            f"{stage.split()[0]}-{start}-{way.leaves}-{fold}": partial(
                boost, start=self._starts[start][fold], fold=fold, settings=way, seed=self._seed
            )
            for start, way in ways
            for fold in folds
        }
        results, attempts = iter(self._log.run(stage, reach, tasks)), []
        for start, way in ways:
            grown = [next(results) for _ in folds]
            attempts.append(_Attempt(*_lowest(grown), start, way.leaves, grown))
        return attempts


def _lines(log: Logbook, sizes: Pilotage, found: Survey, seed: int) -> list[BaseModel]:
    rows = min(sizes.sample_rows, learning.LINEAR_ROWS)
    tasks = {
        f"lines-{fold}": partial(
            fit_lines,
            found=found,
            ridges=sizes.linear_ridges,
            fold=Fold(rows, sizes.folds, fold),
            seed=seed,
            seconds=log.allowance(learning.QUICK_TIME, sizes.folds),
        )
        for fold in range(sizes.folds)
    }
    folds: list[Lines] = log.run("fitting a linear model", 0.04, tasks)
    losses = np.mean([fold.losses for fold in folds], axis=0)
    log.note("linear", float(losses.min()))
    return [fold.guides[int(losses.argmin())] for fold in folds]


def _lowest(folds: Sequence[Boosted]) -> tuple[float, int]:
    """The folds' lowest mean loss and its round. A fold that has stopped keeps its last loss."""
    length = max(len(fold.losses) for fold in folds)
    curves = [np.pad(fold.losses, (0, length - len(fold.losses)), "edge") for fold in folds]
    mean = np.nan_to_num(np.mean(curves, axis=0), nan=np.inf)
    return float(mean.min()), int(mean.argmin())
