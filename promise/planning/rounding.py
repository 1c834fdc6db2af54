"""How roughly a run may compute its features without changing what it finds."""

import math

from promise.planning.plan import Plan

# With fewer features in a pass than this, there is too little time to save.
_LEAST_FEATURES = 2**28
_MOST_RADIANS = 0.01
_PENALTY_SHARE = 0.05
# The largest of many errors, in deviations.
_LARGEST_ERROR = 4


def tolerated_rounding(plan: Plan, curvature: float) -> float:
    """In radians. Errors act as a little more penalty, and average out of the gradient."""
    count = plan.features.count
    if plan.preset != "auto" or plan.rows * count < _LEAST_FEATURES:
        return 0.0
    as_penalty = math.sqrt(_PENALTY_SHARE * min(plan.penalties) * count / curvature)
    radians = min(_MOST_RADIANS, as_penalty)
    if plan.tolerance and not plan.validation_rows:
        return min(radians, plan.tolerance * math.sqrt(plan.rows) / _LARGEST_ERROR)
    return radians
