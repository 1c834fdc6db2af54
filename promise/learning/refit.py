"""With `time`: the base model is trained again, now on the latest rows too."""

from dataclasses import replace

from promise.learning.forests import Forests, boost_folds, stream
from promise.learning.linear_start import fit_linear_models
from promise.learning.stage_runner import Search
from promise.learning.trials import Base

_TIME_SHARE = 0.7


def refit_base_model(search: Search, base: Base, forests: Forests) -> Base:
    """With the settings and the number of rounds that the latest rows chose."""
    sizes, start, search.stages.progress_limit = search.sizes, forests.start, 1.0
    if start.ridge:
        start = fit_linear_models(search, start.ridge) or start
    stage = "refitting on the latest rows"
    if forests.streamed:
        found = stream(search, stage, start, forests.settings, 1.0, forests.streamed)
    else:
        runs = [(start, replace(forests.settings, rounds=forests.rounds))]
        rows = sizes.rows if base.is_boosted else sizes.trial_rows
        (found,) = boost_folds(
            search, stage, "refit", runs, rows, range(sizes.folds),
            time_share=_TIME_SHARE, progress_share=1.0, refit=True,
        )  # fmt: skip
    # Trees that time has cut short are worse than whole ones that miss the latest rows.
    is_whole = all(len(model.forest.roots) >= forests.rounds for model in found.models)
    return base._replace(margins=replace(base.margins, folds=found.models)) if is_whole else base
