"""Penalties trained side by side, for validation rows to choose among."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from promise.contract.errors import InputError
from promise.contract.jobs import TrainingSpec
from promise.contract.records import PathPoint, Pilot, Point
from promise.fitting.setup import Setup
from promise.oracle.objective import Objective
from promise.oracle.shard import Evaluation
from promise.oracle.weights import Weights
from promise.planning import searches
from promise.rows.sampling import first_rows
from promise.rows.views import Holdout
from promise.training.clock import Clock
from promise.training.observer import Observer
from promise.training.run import Run

_STAGE = "choosing the penalty"
# In place of a loss that is not finite, which JSON could not carry.
_HOPELESS = 1e300


class Searched(NamedTuple):
    """The candidates' losses on the validation rows, and the epochs after which those settled."""

    rows: Evaluation
    epochs: int
    objective: Objective
    weights: Weights


def has_candidates(spec: TrainingSpec) -> bool:
    return spec.l2 == "auto" or isinstance(spec.l2, list)


def choose_penalty(setup: Setup) -> float:
    """For a request whose `l2` is a list or "auto"."""
    asked, rows = setup.spec.l2, setup.source.summary.rows
    held, searched = search_rows(setup)
    # The best penalty falls as rows are added, so "auto" keeps rows * l2.
    stretch = rows / searched if asked == "auto" else 1.0
    search = replace(setup.seen_through(Holdout(searched, held)), validation_rows=held)
    if limit := setup.spec.max_seconds:
        search = search.asking(max_seconds=searches.TIME_SHARE * limit)
    losses: dict[float, float] = {}
    penalties = sorted(set(asked)) if isinstance(asked, list) else searches.first_penalties(rows)
    for attempt in range(1 + searches.MOST_WIDENINGS):
        checkpoints = setup.checkpoints and setup.checkpoints.beside(f"search-{attempt}")
        found = side_by_side(
            replace(search, checkpoints=checkpoints),
            [stretch * l2 for l2 in penalties],
            lambda share: setup.observer.preparing(Pilot(stage=_STAGE, progress=share)),
        )
        losses |= dict(
            zip(
                penalties,
                np.nan_to_num(found.rows.mean_losses(), nan=_HOPELESS, posinf=_HOPELESS).tolist(),
                strict=True,
            )
        )
        setup.observer.searched(path_of(losses))
        penalties = searches.widened(losses) if asked == "auto" else ()
        if not penalties or is_late(setup):
            break
    best = min(sorted(losses, reverse=True), key=losses.__getitem__)
    setup.observer.preparing(Pilot(stage=_STAGE, progress=1))
    setup.observer.chose(f"l2 is {best:g}, the best of {len(losses)} on {held:,} validation rows.")
    return best


def search_rows(setup: Setup) -> tuple[int, int]:
    """How many rows validate, and how many train."""
    rows = setup.source.summary.rows
    if not (held := searches.validation_rows(rows)):
        raise InputError(f"{rows} training rows are too few to choose l2; give one.", field="l2")
    return held, min(rows - held, searches.MOST_ROWS if setup.spec.l2 == "auto" else rows)


def side_by_side(
    setup: Setup, penalties: Sequence[float], progress: Callable[[float], None]
) -> Searched:
    setup = setup.asking(l2=list(penalties))
    plan = setup.plan(searches.WORKERS)
    if setup.spec.epochs is None:
        plan = replace(plan, epochs=min(plan.epochs, searches.MOST_EPOCHS))
    objective, saver = setup.objective(plan)
    observer = _Onlooker(setup.observer, lambda point: progress(searches.progress(plan, point)))
    with closing(setup.backend.oracle(objective, setup.views, plan)) as oracle:
        state = Run(plan, oracle, observer, saver, Clock(setup.clock.seconds)).train().state
        with np.errstate(over="ignore", invalid="ignore"):
            rows = oracle.evaluate(first_rows("validation", plan.validation_rows), state.model)
    epochs = -(-state.step // plan.steps_per_epoch)
    return Searched(rows, epochs, objective, objective.layout.weights(state.model))


def is_late(setup: Setup) -> bool:
    limit = setup.spec.max_seconds
    return limit is not None and setup.clock.seconds >= searches.TIME_SHARE * limit


def path_of(losses: dict[float, float]) -> list[PathPoint]:
    return [PathPoint(l2=l2, validation_loss=loss) for l2, loss in sorted(losses.items())]


class _Onlooker(Observer):
    """A search's plan, points and warnings are not the job's."""

    def __init__(self, job: Observer, on_point: Callable[[Point], None]):
        self._job, self._on_point = job, on_point

    def point(self, point: Point) -> None:
        self._on_point(point)

    def should_stop(self) -> bool:
        return self._job.should_stop()
