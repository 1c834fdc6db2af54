"""The stages that find a learned model's trees and frequencies. docs/learned.md explains."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from promise.blas import OneBlasThread
from promise.features.base_model import OutOfFoldMargins
from promise.features.learned import Learned
from promise.fitting.setup import Setup
from promise.fitting.trend import trending_columns, with_trend_validated
from promise.learning.candidates import BASE_ALONE, beats, first_candidates, rival_candidates
from promise.learning.constant import fit_constant
from promise.learning.evolution import Population
from promise.learning.feature_count import affords_trial, final_count, final_features, try_features
from promise.learning.final_fit import (
    Design,
    announce,
    base_alone,
    design_from,
    in_small_chunks,
    set_up_final_fit,
)
from promise.learning.forests import Forests, train_forests
from promise.learning.frequency_search import search_frequencies
from promise.learning.leaf_refit import can_refit_leaves, refit_leaves
from promise.learning.linear_start import fit_linear_models
from promise.learning.refit import refit_base_model
from promise.learning.regions import regional_features, try_regions
from promise.learning.sample import Sample, Sizes
from promise.learning.stage_runner import Search, StageRunner
from promise.learning.tree_size import judge_trend, tune_tree_size
from promise.learning.trials import Base, Size, Trial
from promise.planning.resolve import loss_for
from promise.rows.views import Zeroed
from promise.training.result_cache import ResultCache

# By time, the trend's stage comes before this part of the progress bar, and the refit after it.
# A large table's leaves are refitted after its part.
_BAR_BY_TIME, _BAR_OF_LARGE = (0.08, 0.7), (0.0, 0.7)
# For the time left: a final fit takes this share of the search's time, and as long again as the
# search for each so many rows * features.
_FINAL_FIT_SHARE, _VALUES_A_SEARCH = 0.12, 3e10
# Features alone must lead the short boosting run by this share, since more rows help trees too.
_RACE_LEAD = 0.005


def with_learned_features(setup: Setup) -> Setup:
    cache, sizes = ResultCache(setup.checkpoints, setup.observer.warning), _sizes(setup)
    if (design := cache.get("design")) is None:
        _expect_final_fit(setup, 0)
        ignored = with_trend_validated(setup, _judge_trend).ignored
        searched = in_small_chunks(setup, sizes.chunk_rows).seen_through(Zeroed(ignored))
        bar = _BAR_BY_TIME if sizes.policy.by_time else _BAR_OF_LARGE if sizes.is_large else (0, 1)
        with _searching(searched, "model", bar) as search:
            design = _find_design(search, searched)
        # The executors have let go of their rows by now.
        if design.is_streamed and can_refit_leaves(searched, design.margins):
            design = replace(design, margins=refit_leaves(search, searched, design.margins))
        search.stages.finish()
        cache.put("design", design)
    return set_up_final_fit(setup, design, sizes)


def _find_design(search: Search, setup: Setup) -> Design:
    sizes, asked, has_trend = search.sizes, setup.spec.features, bool(trending_columns(setup))
    forests = short_run = tune_tree_size(search, fit_linear_models(search))
    is_asked = bool(asked.count) or (asked.regions or 1) > 1

    def may_try_features() -> bool:
        # A count of 1 is what a job resolves to if features add nothing.
        wants = asked.kind == Learned.kind and (asked.count, asked.regions) != (1, 1)
        return wants and (is_asked or affords_trial(search))

    base = _short_base(search, short_run)
    populations: list[Population] = []
    trial: Trial | None = None
    if sizes.is_large and not has_trend and may_try_features():
        populations = search_frequencies(search, short_run.split_gains, 0.06)
        trial = _race(search, base, populations)
    if trial:
        _expect_final_fit(setup, final_count(sizes, is_boosted=False))
    else:
        base, forests = _boosted_base(search, short_run, asked.kind != Learned.kind)
    if not trial and may_try_features():
        shares = (0.2, 0.35) if (asked.regions or 1) > 1 else (0.5, 0.95)
        populations = populations or search_frequencies(search, short_run.split_gains, shares[0])
        candidates = first_candidates(sizes.outputs, has_trend)
        trial = try_features(search, base, populations, candidates, shares[1])
    if trial and (is_asked or trial.adds_to_base):
        features, trial = _choose_features(search, setup, base, populations, trial)
        design = design_from(search, base, features, trial)
    else:
        design = base_alone(search, base, asked)
    if sizes.policy.by_time and design.margins.weights[0]:
        refitted = refit_base_model(search, base, forests).margins.folds
        design = replace(design, before_refit=design.margins if forests.streamed else None)
        design = replace(design, margins=replace(design.margins, folds=refitted))
    announce(setup, search, design, trial)
    return replace(design, is_streamed=bool(forests.streamed), chunk_rows=sizes.chunk_rows)


def _short_base(search: Search, short_run: Forests) -> Base:
    """Folds that the short run skipped validate nothing, so they may borrow the first's trees."""
    models = short_run.models
    skipped = search.sizes.folds - len(models) if len(models) > 1 else 0
    return Base(OutOfFoldMargins(models + models[:1] * skipped, search.constant.margins))


def _race(search: Search, short: Base, populations: list[Population]) -> Trial | None:
    """The trial of Fourier features alone, if they beat the short boosting run."""
    trial = try_features(search, short, populations, rival_candidates(), 0.06, "race")
    alone = {rival: losses for rival, losses in trial.losses.items() if not rival.weight}
    wins = not trial.best.weight and beats(trial.best_losses, trial.losses[BASE_ALONE], _RACE_LEAD)
    return trial._replace(losses=alone) if wins else None


def _boosted_base(search: Search, short_run: Forests, is_last: bool) -> tuple[Base, Forests]:
    """If time cuts the full forests short, the short run may replace them."""
    if search.stages.is_late():
        return _short_base(search, short_run), short_run
    forests = train_forests(search, short_run, is_last)
    search.stages.record_loss("trees", forests.loss)
    if (
        search.stages.is_hurried()
        and short_run.loss < forests.losses[: len(short_run.models)].mean()
    ):
        return _short_base(search, short_run), short_run
    return Base(OutOfFoldMargins(forests.models, search.constant.margins), is_boosted=True), forests


def _choose_features(
    search: Search, setup: Setup, base: Base, populations: list[Population], first: Trial
) -> tuple[Learned, Trial]:
    asked, regions = setup.spec.features, setup.spec.features.regions or 1
    best = try_regions(search, base, populations, first, regions) if regions > 1 else first
    is_hurried = search.stages.is_hurried()
    if is_hurried and best.size.is_as(asked):
        return best.features, best  # The final fit can then go on from the trial's weights.
    if regions > 1:
        size = Size(asked.count or best.size.features, regions)
        features = regional_features(search, populations, size, search.sizes.splits[0])
    else:
        features = final_features(search, base, populations, best, asked.count)
    # With the whole base model, an unfinished fit is no worse than the trees.
    return features, best.with_whole_base_model() if is_hurried else best


def _judge_trend(setup: Setup, columns: tuple[int, ...]) -> tuple[float, float]:
    with _searching(setup, "trend-runs", (0, _BAR_BY_TIME[0])) as search:
        return judge_trend(search, columns)


def _sizes(setup: Setup) -> Sizes:
    summary = setup.source.summary
    outputs = loss_for(setup.spec, summary, setup.schema).outputs
    return Sizes(summary.rows, summary.columns, outputs, summary.policy)


@contextmanager
def _searching(setup: Setup, folder: str, progress: tuple[float, float]) -> Iterator[Search]:
    """Gives each executor the sample, and runs the first stage."""
    loss, sizes = loss_for(setup.spec, setup.source.summary, setup.schema), _sizes(setup)
    sample = partial(Sample, loss, sizes.sample_rows, setup.signs)
    most, checkpoints = _most_executors(setup, sizes), setup.checkpoints
    # On one thread, a product's rounding does not depend on the machine's cores.
    with OneBlasThread(), setup.backend.executors(setup.views, sample) as executors:
        own = replace(setup, checkpoints=checkpoints and checkpoints.beside(folder))
        stages = StageRunner(own, lambda: executors()[:most], progress)
        yield Search(stages, sizes, fit_constant(stages), setup.spec.seed)


def _most_executors(setup: Setup, sizes: Sizes) -> int | None:
    """As many as memory allows. Each holds the sample, the trees' rows and a trial's Hessian."""
    sample = sizes.sample_rows * (7 * sizes.columns + 32 * (sizes.outputs + 2))
    trees = min(sizes.rows, sizes.block_rows) * sizes.binned_row_bytes
    needed = sample + trees + 32 * final_count(sizes) ** 2 + 50_000_000
    if (memory := setup.backend.executor_memory()) < needed:
        setup.observer.warning(
            f"Learning features may take about {needed / 1e9:.2f} GB of memory, but "
            f"{memory / 1e9:.2f} GB is available. If the job is killed, allow more."
        )
    return None if memory == np.inf else max(1, int(memory // needed))


def _expect_final_fit(setup: Setup, features: int) -> None:
    values = setup.source.summary.rows * (setup.spec.features.count or features)
    setup.observer.expects(1 / (1 + _FINAL_FIT_SHARE + values / _VALUES_A_SEARCH))
