"""One job, wherever it runs."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from promise.contract.errors import InputError
from promise.contract.jobs import TrainingSpec
from promise.contract.records import Point
from promise.encoding.scalings.standard import Standard
from promise.features.learned import Learned
from promise.features.trees import Trees
from promise.fitting.backend import ComputeBackend
from promise.fitting.dry_run import as_if_reduced
from promise.fitting.penalty_search import with_penalties_chosen
from promise.fitting.quantile_stage import with_quantiles, without_calibration_rows
from promise.fitting.setup import Setup
from promise.fitting.target_stage import with_target_encodings
from promise.fitting.text_stage import with_text_fitted
from promise.fitting.threshold import break_even, with_threshold
from promise.fitting.trend import judge_by_training, with_trend_validated
from promise.fitting.wide_stage import with_columns_reduced
from promise.learning.model_search import with_learned_features
from promise.model.drift.profile import Profile
from promise.model.fitted import Model
from promise.oracle.objective import Objective
from promise.planning.plan import Plan
from promise.rows.blocks import Array
from promise.training.checkpoint import Checkpoints
from promise.training.clock import Clock
from promise.training.observer import Observer
from promise.training.run import Run


@dataclass(frozen=True)
class Outcome:
    model: Model
    plan: Plan
    stop_reason: str
    result: Point


def train(
    spec: TrainingSpec,
    backend: ComputeBackend,
    observer: Observer,
    *,
    checkpoints: Checkpoints | None = None,
    clock: Clock | None = None,
    warm_start: Model | None = None,
) -> Outcome:
    """From the newest of `checkpoints`, if there is one."""
    clock, backend = clock or Clock(), without_calibration_rows(spec, backend)
    setup = replace(Setup.begin(spec, backend, observer), checkpoints=checkpoints, clock=clock)
    setup = with_target_encodings(setup)
    if setup.spec.features.kind in (Learned.kind, Trees.kind):
        as_if_reduced(setup).plan()  # A job that cannot fit is refused before its search.
        setup = with_learned_features(with_columns_reduced(with_text_fitted(setup)))
    else:
        setup = with_text_fitted(setup)
        if setup.source.summary.policy.by_time and setup.plan().scaling == Standard.kind:
            setup = with_trend_validated(setup, judge_by_training)
        setup = with_penalties_chosen(setup)
    last = setup.for_last_run()
    plan = last.plan()
    objective, saver = last.objective(plan)
    profile = Profile.of(setup.backend.source, setup.backend.schema)

    def model_of(w: Array) -> Model:
        weights = objective.layout.weights(w)
        return Model(
            plan.loss,
            weights,
            objective.scaling,
            objective.features,
            setup.schema,
            setup.base_model,
            profile,
            threshold=break_even(setup),
            reduction=setup.reduction,
        )

    if saver:
        saver.on_save = lambda weights: observer.saved(lambda: model_of(weights))
    start = setup.start and objective.layout.of_weights(*setup.start)
    if warm_start and not setup.base_model:  # A search finds other features than the last fit's.
        start = _weights_of(warm_start, objective)
    with closing(setup.backend.oracle(objective, last.views, plan)) as oracle:
        state, plan, stop_reason = Run(plan, oracle, observer, saver, clock).train(start)
    model = with_threshold(setup, model_of(state.model))
    if plan.l1 and not model.coef.any() and stop_reason == "converged":
        observer.warning(f"With an L1 penalty of {plan.l1[0]:g}, every coefficient is zero.")
    elif not model.coef.any() and stop_reason != "converged" and not model.base_model:
        observer.warning("No step improved on the start, so every coefficient is zero.")
    model = with_quantiles(setup, model, backend)
    if checkpoints:
        checkpoints.prune()
    result = Point.model_validate(state.last_point)
    return Outcome(model, plan, stop_reason, result)


def _weights_of(model: Model, objective: Objective) -> Array:
    layout, scaling, (coef, intercept) = objective.layout, objective.scaling, model.weights
    if coef.shape != (layout.columns, layout.features):
        raise InputError(
            f"The model to start from has {coef.shape[1]} features and {len(coef)} outputs, but "
            f"this run has {layout.features} and {layout.columns}.",
            field="warm_start",
        )
    if objective.features.is_identity and model.features.is_identity:
        coef, intercept = model.in_input_units()
        intercept = intercept + coef @ scaling.shift
        coef = coef / np.where(scaling.scale, scaling.scale, np.inf)  # An ignored column gets 0.
    return layout.of_weights(coef, intercept)
