"""How many Fourier features a trial has, and how many the final fit."""

from promise.features.learned import Learned
from promise.learning.candidates import BASE_ALONE, Candidate, beats
from promise.learning.evolution import Population
from promise.learning.frequency_search import draw_features
from promise.learning.sample import Sizes
from promise.learning.stage_runner import Search
from promise.learning.trials import Base, Trial, run_trial

# A trial has the most of these with two rows each. Time grows with the count's square.
_COUNTS, _ROWS_A_FEATURE = (256, 512, 1024), 2
# Features * outputs in a trial, and at most in any fit.
_TRIAL_WEIGHTS, MOST_WEIGHTS = 2**14, 2**18
# Features that gained this share grow by half for the final fit, or fourfold from these rows.
_PROMISING, _MANY_ROWS = 0.01, 100_000
# With no trees, a large table's rows can feed this many times a trial's features.
_FACTOR_WITHOUT_TREES = 8
# A trial's multiply-adds for each row and feature, and more for each column and output.
_WORK_A_VALUE, _WORK_A_COLUMN = 1000, 30
_TIME_SHARE = 0.25


def trial_count(sizes: Sizes) -> int:
    most = min(sizes.trial_rows // _ROWS_A_FEATURE, _TRIAL_WEIGHTS // sizes.outputs)
    return max((count for count in _COUNTS if count <= most), default=_COUNTS[0])


def final_count(sizes: Sizes, is_boosted: bool = True) -> int:
    """If features are promising."""
    least, factor = trial_count(sizes), 4 if sizes.rows >= _MANY_ROWS else 1.5
    factor = factor if is_boosted or sizes.outputs > 1 else _FACTOR_WITHOUT_TREES
    most = min(sizes.rows // _ROWS_A_FEATURE, MOST_WEIGHTS // sizes.outputs)
    return round(factor * least) if factor * least <= most else least


def affords_trial(search: Search) -> bool:
    """Within `max_seconds`. The frequency search before it takes about as long."""
    sizes = search.sizes
    each = _WORK_A_VALUE + _WORK_A_COLUMN * (sizes.columns + sizes.outputs)
    return search.stages.affords(sizes.trial_rows * trial_count(sizes) * each, _TIME_SHARE)


def try_features(
    search: Search,
    base: Base,
    populations: list[Population],
    candidates: list[Candidate],
    progress_share: float,
    key: str = "trial",
) -> Trial:
    count = trial_count(search.sizes)
    features = [draw_features([population], count, search.seed) for population in populations]
    return run_trial(search, base, features, candidates, progress_share, key)


def final_features(
    search: Search, base: Base, populations: list[Population], trial: Trial, asked: int | None
) -> Learned:
    """More features of the same frequencies suit much the same penalty, so they need no trial."""
    alone, count = trial.losses.get(BASE_ALONE), trial.size.features
    if alone is None or beats(trial.best_losses, alone, _PROMISING):
        count = final_count(search.sizes, base.is_boosted)
    return draw_features([Population.pooled(populations)], asked or count, search.seed)
