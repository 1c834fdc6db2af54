"""Stage 9: the usual training run fits the Fourier features' weights over all rows."""

from dataclasses import dataclass, replace

from promise.columns.cells import counted
from promise.contract.jobs import FeatureSpec
from promise.encoding.scalings.warp import QuantileTransform
from promise.features.base_model import OutOfFoldMargins
from promise.features.learned import Learned
from promise.fitting.penalty_search import choose_penalty, path_of
from promise.fitting.setup import Setup
from promise.learning.candidates import Candidate
from promise.learning.stage_runner import Search
from promise.learning.trials import Base, Size, Trial
from promise.oracle.weights import Weights
from promise.plain_data import stored
from promise.planning import searches
from promise.planning.resolve import DEFAULT_TOLERANCE
from promise.rows.blocks import Array
from promise.rows.views import hold_out

# A table with more rows keeps a validation set for early stopping, and does not miss those rows.
_MOST_ROWS_REFITTED = 200_000


@stored("Design", transform="warp", margins="guides")
@dataclass(frozen=True)
class Design:
    """All that the model search found. `start` is (outputs, features and the intercept)."""

    transform: QuantileTransform
    features: Learned
    margins: OutOfFoldMargins
    l2: float
    epochs: int
    start: Array | None = None


def design_from(search: Search, base: Base, features: Learned, trial: Trial) -> Design:
    margins = replace(base.margins, weights=(trial.best.weight,))
    if not trial.best.weight:
        margins = replace(margins, folds=(margins.mean(),))
    l2 = _l2(search, trial.best)
    start = trial.weights if features is trial.features else None
    return Design(search.constant.transform, features, margins, l2, trial.epochs + 1, start)


def announce(setup: Setup, search: Search, base: Base, features: Learned, trial: Trial) -> None:
    observer, weight, folds = setup.observer, trial.best.weight, base.margins.folds
    trees = sum(len(fold.forest.roots) for fold in folds)
    parts = ["a linear model"] * bool(folds[0].coef.any())
    parts += [counted(trees, "boosted tree")] * (trees > 0)
    start = f"{' and '.join(parts)} (weight {weight:g})" if weight and parts else "a constant"
    observer.chose(f"Model: {start}, plus {Size(features.count, features.regions)}.")
    if setup.spec.l2 in (None, "auto"):
        path = {_l2(search, c): loss for c, loss in trial.mean_losses.items() if c.weight == weight}
        observer.searched(path_of(path))
        l2, rows = _l2(search, trial.best), len(trial.best_losses)
        observer.chose(f"l2 is {l2:g}, chosen on {rows:,} validation rows.")


def set_up_final_fit(setup: Setup, design: Design) -> Setup:
    features, spec, rows = design.features, setup.spec, setup.source.summary.rows
    setup = replace(setup, features=features, scaling=design.transform)
    setup = replace(setup, base_model=design.margins.mean()).seen_through(design.margins)
    setup = setup.asking(
        features=FeatureSpec(kind="learned", count=features.count, regions=features.regions),
        l2=design.l2 if spec.l2 in (None, "auto") else spec.l2,
    )
    if isinstance(spec.l2, list):
        setup = setup.asking(l2=choose_penalty(setup))
    if design.start is not None:
        setup = replace(setup, start=Weights(design.start[:, :-1], design.start[:, -1]))
    if rows > _MOST_ROWS_REFITTED and setup.source.summary.policy.by_time:
        # The latest rows matter too much to hold out, and many rows need few epochs.
        design = replace(design, epochs=1 + design.epochs * _MOST_ROWS_REFITTED // rows)
    elif rows > _MOST_ROWS_REFITTED:
        held = searches.validation_rows(rows)
        setup = setup.validated_by(hold_out(setup.backend.source, rows - held, held, True))
        tolerance = DEFAULT_TOLERANCE if spec.tolerance is None else spec.tolerance
        if spec.epochs:
            return setup
        return setup.asking(epochs=searches.MOST_EPOCHS, tolerance=tolerance)
    if spec.epochs and not spec.tolerance:
        return setup
    # It trains on all its rows, for as long as the winning trial did.
    return setup.asking(epochs=min(spec.epochs or design.epochs, design.epochs), tolerance=0.0)


def _l2(search: Search, candidate: Candidate) -> float:
    return searches.rounded(search.constant.curvature * candidate.ridge / search.sizes.rows)
