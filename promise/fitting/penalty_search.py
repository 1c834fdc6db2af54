"""Penalties trained side by side, for validation rows to choose among."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from promise.contract.errors import InputError
from promise.contract.records import PathPoint, Pilot, Point
from promise.fitting.setup import Setup
from promise.optimizers.base import full_gradient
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

_STAGE = "choosing the penalty"
# In place of a loss that is not finite, which JSON could not carry.
_HOPELESS = 1e300


class TrainedPath(NamedTuple):
    """The candidates' losses on the validation rows, and the epochs after which those settled."""

    rows: Evaluation
    epochs: int
    objective: Objective
    weights: Weights


def has_candidates(penalty: object) -> bool:
    return penalty == "auto" or isinstance(penalty, list)


def with_penalties_chosen(setup: Setup) -> Setup:
    """If both are to be chosen, l1 goes first and alone."""
    chooses_l2 = has_candidates(setup.spec.l2)
    if has_candidates(setup.spec.l1):
        l1 = choose_penalty(setup.asking(l2=0.0) if chooses_l2 else setup, "l1")
        setup = setup.asking(l1=l1, l2=setup.spec.l2 or 0.0)
    return setup.asking(l2=choose_penalty(setup)) if chooses_l2 else setup


def choose_penalty(setup: Setup, name: str = "l2") -> float:
    """For a request in which that penalty is a list or "auto"."""
    asked, rows, is_l1 = getattr(setup.spec, name), setup.source.summary.rows, name == "l1"
    held, searched = search_rows(setup, name)
    view = hold_out(setup.backend.source, searched, held)
    search = setup.validated_by(view)
    # The best penalty falls as rows are added, so "auto" keeps rows * l2, or sqrt(rows) * l1.
    stretch = (rows / view.rows) ** (0.5 if is_l1 else 1) if asked == "auto" else 1.0
    if limit := setup.spec.max_seconds:
        search = search.asking(max_seconds=searches.TIME_SHARE * limit)

    def validate(penalties: Sequence[float], attempt: int) -> dict[float, float]:
        folder = f"search-l1-{attempt}" if is_l1 else f"search-{attempt}"
        run = replace(search, checkpoints=setup.checkpoints and setup.checkpoints.beside(folder))
        path = train_side_by_side(run, [stretch * penalty for penalty in penalties], report, name)
        losses = np.nan_to_num(path.rows.mean_losses(), nan=_HOPELESS, posinf=_HOPELESS)
        return dict(zip(penalties, losses.tolist(), strict=True))

    def report(progress: float) -> None:
        setup.report(Pilot(stage=_STAGE, progress=progress))

    def widen(losses: dict[float, float]) -> Sequence[float]:
        fixed = {"l2": setup.spec.l2 or 0.0} if is_l1 else {"l1": setup.spec.l1 or None}
        setup.observer.searched(path_of(losses, name, **fixed))
        widened = searches.widened_l1 if is_l1 else searches.widened
        return widened(losses) if asked == "auto" else ()

    penalties: Sequence[float] = searches.first_penalties(rows)
    if isinstance(asked, list):
        penalties = sorted(set(asked))
    elif is_l1:
        penalties = searches.ladder(_strongest_l1(setup), ratio=searches.L1_RATIO)
    losses: dict[float, float] = {}
    for attempt in range(1 + searches.MOST_WIDENINGS):
        losses |= validate(penalties, attempt)
        if not (penalties := widen(losses)) or setup.is_late():
            break
    best = min(sorted(losses, reverse=True), key=losses.__getitem__)
    report(1)
    among = f"the best of {len(losses)} on {search.validation_rows:,} validation rows"
    setup.observer.chose(f"{name} is {best:g}, {among}.")
    return best


def _strongest_l1(setup: Setup) -> float:
    """Just enough to leave every coefficient at zero: the steepest slope at the best constant."""
    setup = replace(setup, checkpoints=None).asking(l1=1.0)
    objective, _ = setup.objective(plan := setup.plan(searches.WORKERS))
    layout = objective.layout
    with closing(setup.backend.oracle(objective, setup.views, plan)) as oracle:
        gradient, _ = full_gradient(oracle, layout.of_weights(0.0, objective.constant), plan.rows)
    # Rounding to three digits may lower it by half a percent.
    return float(np.clip(1.01 * np.abs(layout.coefficients(gradient)).max(), 1e-90, 1e90))


def search_rows(setup: Setup, name: str = "l2") -> tuple[int, int]:
    """How many rows validate, and how many train."""
    rows = setup.source.summary.rows
    if not (held := searches.validation_rows(rows)):
        message = f"{rows} training rows are too few to choose {name}; give one."
        raise InputError(message, field=name)
    automatic = getattr(setup.spec, name) == "auto"
    return held, min(rows - held, searches.MOST_ROWS if automatic else rows)


def train_side_by_side(
    setup: Setup, penalties: Sequence[float], progress: Callable[[float], None], name: str = "l2"
) -> TrainedPath:
    setup = setup.asking(**{name: list(penalties)})
    plan = setup.plan(searches.WORKERS)
    if setup.spec.epochs is None:
        plan = replace(plan, epochs=min(plan.epochs, searches.MOST_EPOCHS))
    objective, saver = setup.objective(plan)
    observer = ProgressOnly(setup.observer, plan, progress)
    with closing(setup.backend.oracle(objective, setup.views, plan)) as oracle:
        state = Run(plan, oracle, observer, saver, Clock(setup.clock.seconds)).train().state
        with np.errstate(over="ignore", invalid="ignore"):
            rows = oracle.evaluate(first_rows("validation", plan.validation_rows), state.model)
    epochs = -(-state.step // plan.steps_per_epoch)
    return TrainedPath(rows, epochs, objective, objective.layout.weights(state.model))


def path_of(losses: dict[float, float], name: str = "l2", **fixed: Any) -> list[PathPoint]:
    return [
        PathPoint(**{name: penalty, **fixed}, validation_loss=loss)
        for penalty, loss in sorted(losses.items())
    ]


class ProgressOnly(Observer):
    """A search's plan, points and warnings are not the job's. `progress` may raise to stop it."""

    def __init__(self, job: Observer, plan: Plan, progress: Callable[[float], None]):
        self._job, self._plan, self._progress = job, plan, progress
        self._reached = 0.0

    def point(self, point: Point) -> None:
        self._reached = searches.progress(self._plan, point)

    def should_stop(self) -> bool:
        self._progress(self._reached)
        return self._job.should_stop()
