"""From a request to a plan, or to the reason why it cannot run."""

import math
from dataclasses import replace

import numpy as np

from promise.contract.errors import InputError
from promise.contract.jobs import TrainingSpec
from promise.encoding.scalings import SCALINGS
from promise.encoding.schema import Schema
from promise.features import FEATURE_MAPS
from promise.features.base import FeaturePlan
from promise.losses import LOSSES
from promise.losses.base import Loss
from promise.planning import presets, searches
from promise.planning.checks import check, check_rows
from promise.planning.costs import Workload
from promise.planning.loss_choice import choose_loss
from promise.planning.memory import find_room, usable_memory
from promise.planning.plan import Plan
from promise.planning.presets import given_or
from promise.rows.labels import numeric_classes
from promise.rows.source import RowSource
from promise.rows.summary import Summary

DEFAULT_TOLERANCE = 1e-5
DEFAULT_FEATURE_COUNT = 1000


def resolve(
    spec: TrainingSpec,
    source: RowSource,
    *,
    schema: Schema | None = None,
    workers: int = 1,
    local_workers: int = 0,
    memory_bytes: int | None = None,
    validation_rows: int = 0,
    bounded: bool = False,
    count: int | None = None,
) -> Plan:
    """Resolving a plan's own request changes nothing. `local_workers` share `memory_bytes`.

    `count` is that of features which are made already.
    """
    summary, paper = source.summary, spec.preset == "paper"
    loss = loss_for(spec, summary, schema)
    penalties, l1 = _paired(_penalties(spec, summary), spec, summary)
    proximal = bool(l1) or bounded
    # A table of many levels is sparse too, but its numbers come in any unit.
    given_sparse = summary.sparse and summary.unscaled is None
    scaling = spec.scaling or FEATURE_MAPS[spec.features.kind].scaling
    scaling = scaling or ("unit_rows" if paper else "none" if given_sparse else "standard")
    features = _features(spec, scaling, source, count)
    epochs = spec.epochs or (10 if paper else 100)
    tolerance = given_or(spec.tolerance, 0.0 if paper or spec.epochs else DEFAULT_TOLERANCE)
    work = Workload.of(features, summary, loss.outputs, len(penalties))
    memory_bytes = memory_bytes or usable_memory()
    if proximal:
        method = presets.proximal_newton(spec, loss, work)
    elif spec.optimizer.kind == "newton":
        method = presets.truncated_newton(spec, loss, work)
    elif paper:
        method = presets.paper(spec, loss, min(penalties), work)
    else:
        method = presets.auto(spec, loss, work, workers, memory_bytes, 0 if tolerance else epochs)
    plan = Plan(
        preset=spec.preset,
        loss=loss,
        penalties=penalties,
        class_weight=spec.class_weight,
        costs=spec.costs.model_dump() if spec.costs else None,
        intercept=given_or(spec.intercept, not paper),
        scaling=scaling,
        features=features,
        optimizer=method.optimizer,
        preconditioner=method.preconditioner,
        epochs=epochs,
        tolerance=tolerance,
        max_seconds=spec.max_seconds,
        seed=spec.seed,
        rows=summary.rows,
        validation_rows=validation_rows,
        l1=l1,
        monotone=spec.monotone,
        quantiles=tuple(spec.quantiles or ()),
        proximal=proximal,
    )
    try:
        return replace(plan, room=find_room(plan, source, local_workers, memory_bytes))
    except InputError:
        if workers == 1:
            raise
    # The job was accepted as for one worker, so a larger cluster's batch must not fail it.
    machine = {"local_workers": local_workers, "memory_bytes": memory_bytes}
    return resolve(
        spec,
        source,
        schema=schema,
        validation_rows=validation_rows,
        bounded=bounded,
        count=count,
        **machine,
    )


def loss_for(spec: TrainingSpec, summary: Summary, schema: Schema | None) -> Loss:
    check(spec)
    check_rows(spec, summary)
    schema = schema or plain_schema(summary)
    loss = LOSSES[choose_loss(spec, summary, schema).kind].for_labels(spec, summary, schema)
    if spec.costs and loss.outputs > 1:
        message = f"costs: a threshold needs two classes, but there are {loss.outputs}."
        raise InputError(message, field="costs")
    return loss


def plain_schema(summary: Summary) -> Schema:
    return Schema.plain(summary.columns, numeric_classes(summary.labels))


def _penalties(spec: TrainingSpec, summary: Summary) -> tuple[float, ...]:
    if isinstance(spec.l2, list):
        return tuple(spec.l2)
    if spec.l2 == "auto":
        return searches.first_penalties(summary.rows)
    usual = 0.0 if spec.l1 else 0.01 if spec.preset == "paper" else 1.0
    return (given_or(spec.l2, usual / summary.rows),)


def _paired(
    l2: tuple[float, ...], spec: TrainingSpec, summary: Summary
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Each candidate's l2 and l1. Until a search sets them, only their number matters."""
    if not spec.l1:
        return l2, ()
    l1 = searches.first_penalties(summary.rows) if spec.l1 == "auto" else np.ravel(spec.l1)
    count = max(len(l1), len(l2))
    return tuple(np.resize(l2, count).tolist()), tuple(np.resize(l1, count).tolist())


def _features(
    spec: TrainingSpec, scaling: str, source: RowSource, count: int | None
) -> FeaturePlan:
    asked, settings = spec.features, FEATURE_MAPS[spec.features.kind].settings
    count = count or asked.count or (DEFAULT_FEATURE_COUNT if settings else source.summary.columns)
    bandwidth = asked.bandwidth
    if "bandwidth" in settings and bandwidth is None:
        bandwidth = 1.0 if spec.preset == "paper" else _spread(scaling, source)
    return FeaturePlan(asked.kind, count, bandwidth, asked.regions or 1)


def _spread(scaling: str, source: RowSource) -> float:
    _, variance = SCALINGS[scaling].fit(source.summary, centred=True).moments(source)
    # Rounded, so that the order in which statistics were summed cannot change the features.
    return float(f"{math.sqrt(variance.sum()):.9g}") or 1.0
