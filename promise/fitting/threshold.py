"""A job's `costs` choose the probability above which its model predicts the positive class."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from promise.fitting.setup import Setup
from promise.fitting.validation import validation_margins
from promise.model.fitted import Model
from promise.model.report.ranking import shortest_near
from promise.rows.blocks import Array
from promise.rows.views import ClassWeights

# Enough validation rows: this many, and this many of the rarer class.
_ENOUGH_ROWS, _ENOUGH_RARE = 20_000, 1000
# The cheapest of many thresholds is partly luck, so it must save this many standard errors.
_STANDARD_ERRORS = 2.0


def break_even(setup: Setup) -> float | None:
    """The best threshold if the probabilities are calibrated; None for a job with no costs."""
    if not setup.spec.costs:
        return None
    costs = _costs_by_class(setup)
    threshold = float(costs[0] / costs.sum())
    return shortest_near(threshold, 1e-3 * min(threshold, 1 - threshold))


def with_threshold(setup: Setup, model: Model) -> Model:
    """`model` is the final fit of `setup`, and has the break-even threshold."""
    if model.threshold is None:
        return model
    summary = setup.backend.source.summary
    rarer = min(summary.label_weights) / summary.total_weight
    rows, margins = validation_margins(setup, model, int(max(_ENOUGH_ROWS, _ENOUGH_RARE / rarer)))
    positive = model.loss_function.targets(rows.y)[:, 0] > 0
    stakes = _costs_by_class(setup)[positive.astype(np.intp)]
    stakes *= 1 if rows.weight is None else rows.weight
    # By time, only the last period judges.
    judges = summary.policy.periods(rows) == len(summary.policy.period_starts)
    gains = np.where(positive, stakes, -stakes)[judges]
    groups = rows.group[judges] if summary.policy.groups and rows.group is not None else None
    threshold = cheapest_threshold(margins[judges], gains, model.threshold, groups)
    usual = f"the break-even probability, {model.threshold}"
    among = f"{len(gains):,} validation rows"
    setup.observer.concluded(
        "The threshold is",
        f"{usual}: no other costs clearly less on {among}."
        if threshold == model.threshold
        else f"{threshold}, which costs less on {among} than {usual}.",
    )
    return replace(model, threshold=threshold)


def cheapest_threshold(
    margins: Array, gains: Array, usual: float, groups: Array | None = None
) -> float:
    """`gains` are what predicting the positive class saves in each row; `groups` err together."""
    scores, level = np.unique(margins, return_inverse=True)
    # What is saved by calling all rows from each score up, and by calling none.
    first = int(np.argmax(np.r_[np.bincount(level, gains)[::-1].cumsum()[::-1], 0]))
    ends = expit(np.r_[-np.inf, scores, np.inf][first : first + 2])
    best = shortest_near(float(ends.mean()), float(np.ptp(ends)) / 4)
    savings = gains * np.subtract(margins > logit(best), margins > logit(usual), dtype=float)
    savings = savings if groups is None else np.bincount(groups.astype(np.intp), savings)
    is_clear = savings.sum() > _STANDARD_ERRORS * np.sqrt(savings @ savings)
    return best if is_clear else usual


def _costs_by_class(setup: Setup) -> Array:
    """Of an error on a negative row and on a positive one, for each unit of training weight."""
    assert setup.spec.costs
    costs = np.array([setup.spec.costs.false_positive, setup.spec.costs.false_negative])
    factors = (view.factors for view in setup.views if isinstance(view, ClassWeights))
    return costs / next(factors, 1.0)
