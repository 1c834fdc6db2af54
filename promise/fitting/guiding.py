"""The pilot's first half: the guide, from a linear model or a constant, and then boosted trees."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from promise.data.rows import Array
from promise.data.views import Fold
from promise.features.guide import Guide, Guides
from promise.fitting.logbook import Logbook
from promise.fitting.trials import Lines, Survey, fit_lines
from promise.pilot.boosting import Boosted, boost
from promise.planning import learning
from promise.planning.learning import Boosting, Pilotage


class Guidance(NamedTuple):
    """`relevance` is each column's share of the chance to be in a first frequency."""

    guides: Guides
    relevance: Array
    description: str


class _Attempt(NamedTuple):
    loss: float
    rounds: int
    start: str
    leaves: int


def find_guides(
    log: Logbook, sizes: Pilotage, found: Survey, seed: int, is_late: Callable[[], bool]
) -> Guidance:
    flat = Guide.flat(found.centre, sizes.columns)
    starts = {"constant": [flat] * sizes.folds, "linear": _lines(log, sizes, found, seed)}

    def grow(
        stage: str, reach: float, ways: Sequence[tuple[str, Boosting]], folds: range
    ) -> list[list[Boosted]]:
        tasks = {
            f"trees-{start}-{way.leaves}-{way.rounds}-{fold}": partial(
                boost, start=starts[start][fold], fold=fold, settings=way, seed=seed
            )
            for start, way in ways
            for fold in folds
        }
        results = iter(log.run(stage, reach, tasks))
        return [[next(results) for _ in folds] for _ in ways]

    def attempts(ways: Sequence[tuple[str, int]]) -> list[_Attempt]:
        trials = [(start, sizes.trial_boosting(leaves)) for start, leaves in ways]
        grown = grow("sizing trees", 0.05, trials, sizes.trial_folds)
        return [_Attempt(*_lowest(folds), *way) for folds, way in zip(grown, ways, strict=True)]

    best = min(attempts([(start, learning.FIRST_LEAVES) for start in starts]))
    for rung in learning.MORE_LEAVES:
        roomy = [(best.start, leaves) for leaves in rung if sizes.has_room_for(leaves)]
        for attempt in attempts([] if is_late() else roomy):
            best = attempt if attempt.loss < best.loss * (1 - learning.WORTH_MORE_LEAVES) else best
        if best.leaves < rung[-1]:
            break
    boosting = sizes.boosting(best.leaves, best.rounds)
    (folds,) = grow("growing trees", 0.4, [(best.start, boosting)], range(sizes.folds))
    loss, rounds = _lowest(folds)
    log.note("trees", loss)
    guides = tuple(replace(fold.guide, forest=fold.guide.forest.first(rounds)) for fold in folds)
    description = f"a {best.start} model"
    if rounds:
        description += f" and {sizes.folds} x {rounds} trees of up to {best.leaves} leaves"
    relevance = learning.relevance(np.sum([fold.importances for fold in folds], axis=0))
    return Guidance(Guides(guides, found.centre), relevance, description)


def _lines(log: Logbook, sizes: Pilotage, found: Survey, seed: int) -> list[Guide]:
    rows = min(sizes.sample_rows, learning.LINEAR_ROWS)
    tasks = {
        f"lines-{fold}": partial(
            fit_lines,
            found=found,
            ridges=sizes.linear_ridges,
            fold=Fold(rows, sizes.folds, fold),
            seed=seed,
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
