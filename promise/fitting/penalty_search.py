"""Penalties trained side by side, for validation rows to choose among."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from promise.contract.errors import InputError
from promise.contract.jobs import TrainingSpec
from promise.contract.records import PathPoint, Pilot, Point
from promise.fitting.setup import Setup
from promise.oracle.objective import Objective
from promise.oracle.shard import Evaluation
from promise.oracle.weights import Weights
from promise.planning import searches
from promise.planning.plan import Plan
from promise.rows.sampling import first_rows
from promise.rows.views import hold_out
from promise.training.clock import Clock
from promise.training.observer import Observer
from promise.training.run import Run

Choice = TypeVar("Choice")
Result = TypeVar("Result")

_STAGE = "choosing the penalty"
# In place of a loss that is not finite, which JSON could not carry.
_HOPELESS = 1e300


class TrainedPath(NamedTuple):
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
    view = hold_out(setup.backend.source, searched, held)
    search = setup.validated_by(view)
    # The best penalty falls as rows are added, so "auto" keeps rows * l2.
    stretch, held = rows / view.rows if asked == "auto" else 1.0, search.validation_rows
    if limit := setup.spec.max_seconds:
        search = search.asking(max_seconds=searches.TIME_SHARE * limit)

    def validate(penalties: Sequence[float], attempt: int) -> dict[float, float]:
        checkpoints = setup.checkpoints and setup.checkpoints.beside(f"search-{attempt}")
        stretched = [stretch * l2 for l2 in penalties]
        path = train_side_by_side(replace(search, checkpoints=checkpoints), stretched, report)
        losses = np.nan_to_num(path.rows.mean_losses(), nan=_HOPELESS, posinf=_HOPELESS)
        return dict(zip(penalties, losses.tolist(), strict=True))

    def report(progress: float) -> None:
        setup.observer.preparing(Pilot(stage=_STAGE, progress=progress))

    def widen(losses: dict[float, float]) -> Sequence[float]:
        setup.observer.searched(path_of(losses))
        return searches.widened(losses) if asked == "auto" else ()

    first = sorted(set(asked)) if isinstance(asked, list) else searches.first_penalties(rows)
    losses = search_widening(first, validate, widen, setup.is_late)
    best = min(sorted(losses, reverse=True), key=losses.__getitem__)
    report(1)
    setup.observer.chose(f"l2 is {best:g}, the best of {len(losses)} on {held:,} validation rows.")
    return best


def search_widening(
    candidates: Sequence[Choice],
    validate: Callable[[Sequence[Choice], int], dict[Choice, Result]],
    widen: Callable[[dict[Choice, Result]], Sequence[Choice]],
    is_late: Callable[[], bool],
) -> dict[Choice, Result]:
    """Validate the candidates, then those that `widen` adds while the best lies at an end."""
    results: dict[Choice, Result] = {}
    for attempt in range(1 + searches.MOST_WIDENINGS):
        results |= validate(candidates, attempt)
        if not (candidates := widen(results)) or is_late():
            break
    return results


def search_rows(setup: Setup) -> tuple[int, int]:
    """How many rows validate, and how many train."""
    rows = setup.source.summary.rows
    if not (held := searches.validation_rows(rows)):
        raise InputError(f"{rows} training rows are too few to choose l2; give one.", field="l2")
    return held, min(rows - held, searches.MOST_ROWS if setup.spec.l2 == "auto" else rows)


def train_side_by_side(
    setup: Setup, penalties: Sequence[float], progress: Callable[[float], None]
) -> TrainedPath:
    setup = setup.asking(l2=list(penalties))
    plan = setup.plan(searches.WORKERS)
    if setup.spec.epochs is None:
        plan = replace(plan, epochs=min(plan.epochs, searches.MOST_EPOCHS))
    objective, saver = setup.objective(plan)
    observer = _ProgressOnly(setup.observer, plan, progress)
    with closing(setup.backend.oracle(objective, setup.views, plan)) as oracle:
        state = Run(plan, oracle, observer, saver, Clock(setup.clock.seconds)).train().state
        with np.errstate(over="ignore", invalid="ignore"):
            rows = oracle.evaluate(first_rows("validation", plan.validation_rows), state.model)
    epochs = -(-state.step // plan.steps_per_epoch)
    return TrainedPath(rows, epochs, objective, objective.layout.weights(state.model))


def path_of(losses: dict[float, float]) -> list[PathPoint]:
    return [PathPoint(l2=l2, validation_loss=loss) for l2, loss in sorted(losses.items())]


class _ProgressOnly(Observer):
    """A search's plan, points and warnings are not the job's. `progress` may raise to stop it."""

    def __init__(self, job: Observer, plan: Plan, progress: Callable[[float], None]):
        self._job, self._plan, self._progress = job, plan, progress
        self._reached = 0.0

    def point(self, point: Point) -> None:
        self._reached = searches.progress(self._plan, point)

    def should_stop(self) -> bool:
        self._progress(self._reached)
        return self._job.should_stop()
