"""A job's `quantiles`: which rows they are fitted to, and which calibrate them."""

from dataclasses import dataclass, replace

import numpy as np

from promise.blas import OneBlasThread
from promise.contract.jobs import TrainingSpec
from promise.encoding.view import Encoding
from promise.features import FEATURE_MAPS
from promise.fitting.backend import ComputeBackend
from promise.fitting.quantile_fit import Predicted, QuantileFit
from promise.fitting.setup import Setup
from promise.fitting.trend import trending_columns
from promise.fitting.validation import validation_margins
from promise.model.fitted import Model
from promise.rows.blocks import Array, Rows, concatenate
from promise.rows.hashing import mix
from promise.rows.splits import Fold, SplitPolicy
from promise.rows.views import FoldView, Holdout
from promise.training.observer import Interrupted

_ENOUGH_ROWS = 2**17
# With fewer rows or groups, a tenth of them would calibrate with more noise than it removes bias.
_LEAST_TO_SET_ASIDE, _SHARE, _CALIBRATION_ROWS = 5000, 0.1, 3000
# Of a job's max_seconds, what the trees may take on top.
_TIME_SHARE = 0.25


def without_calibration_rows(spec: TrainingSpec, backend: ComputeBackend) -> ComputeBackend:
    """A learned model is the mean of its folds, so it errs less than its out-of-fold margins do.

    Only rows that no part of it saw can tell by how much. By time, the last period calibrates.
    """
    rows, policy = backend.source.summary.rows, backend.source.summary.policy
    is_learned = FEATURE_MAPS[spec.features.kind].layout == "compact"
    has_enough = (policy.groups or rows) >= _LEAST_TO_SET_ASIDE and not policy.by_time
    if not (spec.quantiles and is_learned and has_enough):
        return backend
    held = min(round(_SHARE * rows), _CALIBRATION_ROWS)
    if not policy.groups:
        return backend.seen_through(Holdout(rows - held, held, keeps_test=True), backend.schema)
    # Large groups count for no more than small ones, so at least 500 of them are taken.
    every = min(rows // held, policy.groups // round(_SHARE * _LEAST_TO_SET_ASIDE))
    fold = _RandomGroups(rows, every, 0)
    return backend.seen_through(FoldView.of(fold, backend.source, keeps_test=True), backend.schema)


def with_quantiles(setup: Setup, model: Model, backend: ComputeBackend) -> Model:
    """`model` is the final fit of `setup`. `backend` comes from `without_calibration_rows`."""
    spec, policy = setup.spec, setup.source.summary.policy
    if not spec.quantiles:
        return model

    def tick(_: float) -> None:
        if setup.observer.should_stop():
            raise Interrupted

    # The curves rise with the prediction, so only the trees could break a monotone constraint.
    ignored = {*trending_columns(setup), *np.flatnonzero(setup.signs).tolist()}
    seconds = _TIME_SHARE * (spec.max_seconds or np.inf)
    fit = QuantileFit(
        tuple(spec.quantiles), model.loss_function, policy, ignored, spec.seed, seconds, tick
    )
    with OneBlasThread():
        validation = validation_margins(setup.asking(quantiles=None), model, _ENOUGH_ROWS)
        quantiles = fit.fit(Predicted(*validation), _calibration_rows(backend, model))
    return replace(model, quantiles=quantiles)


def _calibration_rows(backend: ComputeBackend, model: Model) -> Predicted | None:
    if not backend.own_views:
        return None
    source = Encoding.of(model.schema, backend.source, backend.schema).applied_to(backend.source)
    chunks = range(len(source.chunk_sizes("validation")))
    rows = concatenate([source.read("validation", chunk) for chunk in chunks])
    return Predicted(replace(rows, x=model.reduced(rows.x)), model.margins(rows.x, rows.offset))


@dataclass(frozen=True)
class _RandomGroups(Fold):
    """By a hash, so that it takes evenly from the folds that later stages make."""

    def sides(self, policy: SplitPolicy, rows: Rows, first_row: int = 0) -> tuple[Array, Array]:
        assert rows.group is not None
        return super().sides(policy, replace(rows, group=mix(rows.group)), first_row)
