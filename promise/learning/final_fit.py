"""The usual training run fits the Fourier features' weights over all rows."""

from dataclasses import dataclass, replace

import numpy as np

from promise.columns.cells import counted
from promise.contract.jobs import FeatureSpec
from promise.encoding.scalings.warp import QuantileTransform
from promise.features.base_model import OutOfFoldMargins
from promise.features.learned import Learned
from promise.features.trees import Trees
from promise.fitting.penalty_search import choose_penalty, path_of
from promise.fitting.setup import Setup
from promise.learning.candidates import BASE_ALONE, Candidate
from promise.learning.sample import Sizes
from promise.learning.stage_runner import Search
from promise.learning.trials import Base, Size, Trial
from promise.oracle.weights import Weights
from promise.plain_data import stored
from promise.planning import searches
from promise.planning.resolve import DEFAULT_TOLERANCE
from promise.rows.blocks import Array
from promise.rows.views import FoldView, Holdout, SmallChunks, hold_out
from promise.trees.forest import Forest

# A table with more rows keeps a validation set for early stopping, and does not miss those rows.
_MOST_ROWS_REFITTED = 200_000


@stored("Design", transform="warp", margins="guides")
@dataclass(frozen=True)
class Design:
    """All that the model search found. `start` is (outputs, features and the intercept).

    Trees that are `is_streamed` have seen all rows but the held-out ones. If the features
    `are_idle`, they gained nothing or had no trial, and need not meet every row. The fit's
    chunks have at most `chunk_rows`, or else are the store's.
    """

    transform: QuantileTransform
    features: Learned | Trees
    margins: OutOfFoldMargins
    l2: float
    epochs: int
    start: Array | None = None
    is_streamed: bool = False
    are_idle: bool = False
    chunk_rows: int = 0
    before_refit: OutOfFoldMargins | None = None


def design_from(search: Search, base: Base, features: Learned, trial: Trial) -> Design:
    margins = replace(base.margins, weights=(trial.best.weight,))
    if not trial.best.weight:
        margins = replace(margins, folds=(margins.mean(),))
    l2 = _l2(search, trial.best)
    start = trial.weights if features is trial.features else None
    return Design(search.constant.transform, features, margins, l2, trial.epochs + 1, start)


def base_alone(search: Search, base: Base, asked: FeatureSpec) -> Design:
    """A learned model's file always has frequencies, so it gets one feature that is always 0."""
    features: Learned | Trees = Trees()
    if asked.kind == Learned.kind:
        frequencies, phases = np.zeros((search.sizes.columns, 1)), np.full(1, np.pi / 2)
        features = Learned(1, frequencies, phases, Forest.empty(1))
    l2, transform = _l2(search, BASE_ALONE), search.constant.transform
    flat = replace(transform, knots=transform.knots[:, :1], values=0 * transform.values[:, :1])
    return Design(flat, features, base.margins, l2, 1, are_idle=True)


def announce(setup: Setup, search: Search, design: Design, trial: Trial | None) -> None:
    observer, (weight,), folds = setup.observer, design.margins.weights, design.margins.folds
    trees = sum(len(fold.forest.roots) for fold in folds)
    parts = ["a linear model"] * bool(folds[0].coef.any())
    forests = f" in {len(folds)} forests" if len(folds) > 1 else ""
    start = " and ".join(parts + [counted(trees, "boosted tree") + forests] * (trees > 0))
    if design.are_idle or not trial:
        reason = " Fourier features added nothing." if trial else ""
        observer.chose(f"Model: {start or 'a constant'}.{reason}")
        return
    start = f"{start} (weight {weight:g})" if start else "a constant"
    observer.chose(f"Model: {start}, plus {Size(design.features.count, design.features.regions)}.")
    if setup.spec.l2 in (None, "auto"):
        path = {_l2(search, c): loss for c, loss in trial.mean_losses.items() if c.weight == weight}
        observer.searched(path_of(path))
        observer.chose(
            f"l2 is {design.l2:g}, chosen on {len(trial.best_losses):,} validation rows."
        )


def in_small_chunks(setup: Setup, rows: int) -> Setup:
    if not 0 < rows < max(setup.backend.source.chunk_sizes("train")):
        return setup
    return replace(
        setup, backend=setup.backend.seen_through(SmallChunks(rows), setup.backend.schema)
    )


def set_up_final_fit(setup: Setup, design: Design, sizes: Sizes) -> Setup:
    features, spec, rows = design.features, setup.spec, sizes.rows
    setup = in_small_chunks(setup, design.chunk_rows)
    setup = replace(setup, features=features, base_model=design.margins.mean())
    if design.are_idle:  # An intercept would only add noise, so the run merely measures.
        setup = replace(setup, final_rows=min(rows, sizes.chunk_rows)).asking(intercept=False)
    if design.before_refit:
        setup = replace(setup, views_before_refit=(*setup.views, design.before_refit))
    setup = setup.seen_through(design.margins)
    setup = setup.asking(l2=design.l2 if spec.l2 in (None, "auto") else spec.l2)
    if isinstance(features, Learned):
        setup = replace(setup, scaling=design.transform)
        if not design.are_idle:
            size = {"count": features.count, "regions": features.regions}
            setup = setup.asking(features=FeatureSpec(kind="learned", **size))
    if isinstance(spec.l2, list):
        setup = setup.asking(l2=choose_penalty(setup))
    if design.start is not None:
        setup = replace(setup, start=Weights(design.start[:, :-1], design.start[:, -1]))
    if sizes.policy.by_time:
        # The latest rows matter too much to hold out, and many rows need few epochs.
        fewer = 1 + design.epochs * _MOST_ROWS_REFITTED // rows
        design = replace(design, epochs=min(design.epochs, fewer))
    elif design.is_streamed or (rows > _MOST_ROWS_REFITTED and not design.are_idle):
        setup = setup.validated_by(_validation_set(setup, design, sizes))
        tolerance = DEFAULT_TOLERANCE if spec.tolerance is None else spec.tolerance
        if spec.epochs:
            return setup
        if not design.are_idle:
            return setup.asking(epochs=searches.MOST_EPOCHS, tolerance=tolerance)
    if spec.epochs and not spec.tolerance:
        return setup
    # It trains on all its rows, for as long as the winning trial did.
    return setup.asking(epochs=min(spec.epochs or design.epochs, design.epochs), tolerance=0.0)


def _validation_set(setup: Setup, design: Design, sizes: Sizes) -> Holdout | FoldView:
    source, fold = setup.backend.source, sizes.held_out
    if not design.is_streamed:
        held = searches.validation_rows(sizes.rows)
        return hold_out(source, sizes.rows - held, held, keeps_test=True)
    return FoldView.of(fold, source, keeps_test=True)


def _l2(search: Search, candidate: Candidate) -> float:
    return searches.rounded(search.constant.curvature * candidate.ridge / search.sizes.rows)
