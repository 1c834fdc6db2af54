"""Stage 6: validate more and more Fourier features, for as long as they pay."""

import math

from promise.contract.jobs import FeatureSpec
from promise.features.learned import Learned
from promise.learning.candidates import BASE_ALONE, Candidate, beats, candidates_near
from promise.learning.evolution import Population
from promise.learning.frequency_search import draw_features
from promise.learning.sample import Sizes
from promise.learning.stage_runner import Search
from promise.learning.trials import Base, Size, Trial, run_trial

# Each count, and the rows that it needs for each feature. Time grows with the count's square.
_COUNTS, _ROWS_A_FEATURE = (512, 2048, 4096), (2, 2, 7)
# Features * outputs, which bounds a trial's memory.
MOST_WEIGHTS = 2**18
# More features are tried only after the last increase gained this share.
_PROMISING = 0.01
# Or if features that replace some of the base model come within this factor of its loss.
_WITHIN_REACH = 1.04


def feature_counts(sizes: Sizes) -> list[int]:
    return [
        count
        for count, rows_each in zip(_COUNTS, _ROWS_A_FEATURE, strict=True)
        if count * rows_each <= sizes.splits[0].rows
        and (count < _COUNTS[-1] or not sizes.is_large)
        and count * sizes.outputs <= MOST_WEIGHTS
    ] or [_COUNTS[0] // 2]


def choose_feature_count(
    search: Search, base: Base, populations: list[Population], first: Trial, asked: FeatureSpec
) -> Trial:
    """With a count that the user `asked` for, the trial only chooses the penalty."""
    best, larger = first, [] if (asked.regions or 1) > 1 else feature_counts(search.sizes)[1:]
    if asked.count:
        larger = [count for count in larger if count <= asked.count and base.is_boosted][-1:]
    near = candidates_near(first.mean_losses, search.sizes.outputs)
    for count in larger:
        if not asked.count and (search.stages.is_late() or not is_promising(first)):
            break
        trial, last = try_feature_count(search, base, populations, count, near), best.best_losses
        if asked.count or beats(trial.best_losses, last):
            best = trial
        if not beats(trial.best_losses, last, _PROMISING):
            break
    return best


def try_feature_count(
    search: Search,
    base: Base,
    populations: list[Population],
    count: int,
    candidates: list[Candidate],
    key: str = "trial",
) -> Trial:
    features = [draw_features([population], count, search.seed) for population in populations]
    return run_trial(search, base, features, candidates, key)


def is_promising(trial: Trial) -> bool:
    """Not if its features add nothing to the base model, and are far from replacing any of it."""
    losses = trial.mean_losses
    if (alone := losses.get(BASE_ALONE)) is None:
        return True
    rival = min((loss for c, loss in losses.items() if c.weight < 1), default=math.inf)
    return min(losses.values()) < (1 - _PROMISING) * alone or rival < _WITHIN_REACH * alone


def final_features(
    search: Search, base: Base, populations: list[Population], best: Size, asked: FeatureSpec
) -> Learned:
    """With no trees, the many rows that no trial had can feed four times as many."""
    factor = 1 if base.is_boosted or search.sizes.outputs > 1 else 4
    count = asked.count or factor * best.features
    return draw_features([Population.pooled(populations)], count, search.seed)
