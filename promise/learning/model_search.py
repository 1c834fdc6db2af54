"""The stages that find a learned model's trees and frequencies. docs/learned.md explains."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from promise.blas import OneBlasThread
from promise.fitting.setup import Setup
from promise.fitting.trend import trending_columns, with_trend_validated
from promise.learning.constant import fit_constant
from promise.learning.feature_count import choose_feature_count, feature_counts, final_features
from promise.learning.final_fit import Design, announce, design_from, set_up_final_fit
from promise.learning.forests import choose_base_model
from promise.learning.frequency_search import search_frequencies
from promise.learning.linear_start import fit_linear_models
from promise.learning.refit import refit_base_model
from promise.learning.regions import regional_features, try_regions
from promise.learning.sample import Sample, Sizes
from promise.learning.stage_runner import Search, StageRunner
from promise.learning.tree_size import judge_trend, tune_tree_size
from promise.planning.resolve import loss_for
from promise.rows.views import Zeroed
from promise.training.result_cache import ResultCache

# By time, the trend's stage comes before this part of the progress bar, and the refit after it.
_BAR_BY_TIME = 0.08, 0.8
# For the time left: a final fit takes this share of the search's time, and as long again as the
# search for each so many rows * features.
_FINAL_FIT_SHARE, _VALUES_A_SEARCH, _FEATURES_WITHOUT_TREES = 0.13, 3e10, 8192


def with_learned_features(setup: Setup) -> Setup:
    cache = ResultCache(setup.checkpoints, setup.observer.warning)
    if (design := cache.get("design")) is None:
        _expect_final_fit(setup, _FEATURES_WITHOUT_TREES)
        by_time = setup.source.summary.policy.by_time
        ignored = with_trend_validated(setup, _judge_trend).ignored
        searched = setup.seen_through(Zeroed(ignored))
        with _searching(searched, "pilot", _BAR_BY_TIME if by_time else (0, 1)) as search:
            design = _find_design(search, searched)
        search.stages.finish()
        cache.put("design", design)
    return set_up_final_fit(setup, design)


def _find_design(search: Search, setup: Setup) -> Design:
    asked, has_trend = setup.spec.features, bool(trending_columns(setup))
    linear = fit_linear_models(search)
    short_run = tune_tree_size(search, linear)
    populations = search_frequencies(search, short_run.split_gains)
    base, forests, first = choose_base_model(search, short_run, populations, has_trend)
    if base.is_boosted:
        _expect_final_fit(setup, first.size.features)
    best = choose_feature_count(search, base, populations, first, asked)
    best = try_regions(search, base, populations, first, best, asked)
    is_hurried = search.stages.is_hurried()
    if is_hurried and best.size.is_as(asked):
        features = best.features  # The final fit can then go on from the trial's weights.
    elif best.size.regions > 1:
        features = regional_features(search, populations, best.size, asked)
    else:
        features = final_features(search, base, populations, best.size, asked)
    if is_hurried and features is not best.features:
        best = best.with_whole_base_model()  # An unfinished fit is then no worse than the trees.
    if search.sizes.policy.by_time and best.best.weight:
        base = refit_base_model(search, base, forests)
    announce(setup, search, base, features, best)
    return design_from(search, base, features, best)


def _judge_trend(setup: Setup, columns: tuple[int, ...]) -> tuple[float, float]:
    with _searching(setup, "trend", (0, _BAR_BY_TIME[0])) as search:
        return judge_trend(search, columns)


@contextmanager
def _searching(setup: Setup, folder: str, progress: tuple[float, float]) -> Iterator[Search]:
    """Gives each executor the sample, and runs the first stage."""
    summary = setup.source.summary
    loss = loss_for(setup.spec, summary, setup.schema)
    sizes = Sizes(summary.rows, summary.columns, loss.outputs, summary.policy)
    most, sample = _most_executors(setup, sizes), partial(Sample, loss, sizes.sample_rows)
    checkpoints = setup.checkpoints and setup.checkpoints.beside(folder)
    # On one thread, a product's rounding does not depend on the machine's cores.
    with OneBlasThread(), setup.backend.executors(setup.views, sample) as executors:
        stages = StageRunner(
            replace(setup, checkpoints=checkpoints), lambda: executors()[:most], progress
        )
        yield Search(stages, sizes, fit_constant(stages), setup.spec.seed)


def _most_executors(setup: Setup, sizes: Sizes) -> int | None:
    """As many as memory allows. Each holds the sample, the trees' rows and a trial's Hessian."""
    sample = sizes.sample_rows * (7 * sizes.columns + 32 * (sizes.outputs + 2))
    trees = sizes.tree_rows * (3 * sizes.columns + 80 * (sizes.outputs + 1))
    needed = sample + trees + 32 * feature_counts(sizes)[-1] ** 2 + 50_000_000
    if (memory := setup.backend.executor_memory()) < needed:
        setup.observer.warning(
            f"Learning features may take about {needed / 1e9:.2f} GB of memory, but "
            f"{memory / 1e9:.2f} GB is available. If the job is killed, allow more."
        )
    return None if memory == np.inf else max(1, int(memory // needed))


def _expect_final_fit(setup: Setup, features: int) -> None:
    values = setup.source.summary.rows * (setup.spec.features.count or features)
    setup.observer.expects(1 / (1 + _FINAL_FIT_SHARE + values / _VALUES_A_SEARCH))
