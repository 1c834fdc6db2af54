"""The stages that find a learned model's trees and frequencies. docs/learned.md explains."""

from dataclasses import replace
from functools import partial

import numpy as np

from promise.blas import OneBlasThread
from promise.fitting.setup import Setup
from promise.learning.constant import fit_constant
from promise.learning.feature_count import choose_feature_count, feature_counts, final_features
from promise.learning.final_fit import Design, announce, design_from, set_up_final_fit
from promise.learning.forests import choose_base_model
from promise.learning.frequency_search import search_frequencies
from promise.learning.linear_start import fit_linear_models
from promise.learning.regions import regional_features, try_regions
from promise.learning.sample import Sample, Sizes
from promise.learning.stage_runner import ResultCache, Search, StageRunner
from promise.learning.tree_size import tune_tree_size
from promise.planning.resolve import loss_for


def with_learned_features(setup: Setup) -> Setup:
    cache = ResultCache(setup.checkpoints)
    if (design := cache.get("design")) is None:
        cache.put("design", design := _search(setup))
    return set_up_final_fit(setup, design)


def _run_stages(stages: StageRunner, sizes: Sizes, setup: Setup) -> Design:
    asked = setup.spec.features
    search = Search(stages, sizes, fit_constant(stages), setup.spec.seed)
    linear_models = fit_linear_models(search)
    trees = tune_tree_size(search, linear_models)
    populations = search_frequencies(search, trees.split_gains)
    base, first = choose_base_model(search, trees, populations)
    best = choose_feature_count(search, base, populations, first, asked)
    best = try_regions(search, base, populations, first, best, asked)
    if best.size.regions > 1:
        features = regional_features(search, populations, best.size, asked)
    else:
        features = final_features(search, base, populations, best.size, asked)
    announce(setup, search, base, features, best)
    return design_from(search, base, features, best)


def _search(setup: Setup) -> Design:
    summary = setup.source.summary
    loss = loss_for(setup.spec, summary, setup.schema)
    sizes = Sizes(summary.rows, summary.columns, loss.outputs)
    most, sample = _most_executors(setup, sizes), partial(Sample, loss, sizes.sample_rows)
    checkpoints = setup.checkpoints and setup.checkpoints.beside("pilot")
    # On one thread, a product's rounding does not depend on the machine's cores.
    with OneBlasThread(), setup.backend.executors(setup.views, sample) as executors:
        stages = StageRunner(replace(setup, checkpoints=checkpoints), lambda: executors()[:most])
        design = _run_stages(stages, sizes, setup)
    stages.finish()
    return design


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
