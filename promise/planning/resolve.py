"""From a spec as sent to one with every choice made, or to the reason why it cannot run."""

import math
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import psutil

from promise.contract.errors import InputError
from promise.contract.jobs import TrainingSpec
from promise.data.schema import Schema
from promise.data.source import RowSource
from promise.data.summary import Summary
from promise.planning import presets
from promise.planning.costs import Shape, feature_count
from promise.planning.presets import filled
from promise.scaling import Scaling

__all__ = ["check", "feature_count", "resolve"]

DEFAULT_TOLERANCE = 1e-5
DEFAULT_FEATURE_COUNT = 1000

Spec = TypeVar("Spec", bound=TrainingSpec)


def check(spec: TrainingSpec) -> None:
    """Refuse settings that would be ignored in silence."""
    features, options = spec.features, spec.preconditioner
    if features.kind == "linear" and features.count is not None:
        raise _invalid("features.count", 'needs features.kind "fourier" or "relu"')
    if features.kind != "fourier" and features.bandwidth is not None:
        raise _invalid("features.bandwidth", 'needs features.kind "fourier"')
    if options.rank is not None and options.kind not in (None, *presets.RANKED):
        raise _invalid("preconditioner.rank", f'does not apply to "{options.kind}"; remove it')
    if options.kind == "none":
        for name in ("rho", "hessian_batch_size", "update_every"):
            if getattr(options, name) is not None:
                raise _invalid(f"preconditioner.{name}", 'does not apply to "none"; remove it')


def resolve(
    spec: Spec,
    source: RowSource,
    *,
    schema: Schema | None = None,
    workers: int = 1,
    memory_bytes: int | None = None,
) -> Spec:
    """Resolving a resolved spec changes nothing."""
    check(spec)
    summary, paper = source.summary, spec.preset == "paper"
    _check_labels(spec, summary, schema or Schema.plain(summary.columns))
    spec = filled(
        spec,
        loss="logistic",
        l2=(0.01 if paper else 1.0) / summary.total_weight,
        intercept=not paper,
        scaling="unit_rows" if paper else "none" if summary.sparse else "standard",
        epochs=10 if paper else 100,
        tolerance=0.0 if paper or spec.epochs else DEFAULT_TOLERANCE,
    )
    features = spec.features
    if features.kind != "linear":
        features = filled(features, count=DEFAULT_FEATURE_COUNT)
    if features.kind == "fourier" and features.bandwidth is None:
        features = filled(features, bandwidth=1.0 if paper else _spread(spec, source))

    shape, memory_bytes = Shape.of(features, summary), memory_bytes or usable_memory()
    if paper:
        optimizer, preconditioner = presets.paper(spec, shape)
    else:
        optimizer, preconditioner = presets.auto(spec, shape, workers, memory_bytes)
    spec = spec.model_copy(
        update={"features": features, "optimizer": optimizer, "preconditioner": preconditioner}
    )
    _check_memory(spec, shape, workers, memory_bytes)
    return spec


def usable_memory() -> int:
    """The machine's memory, or its container's limit where that is lower."""
    limit = psutil.virtual_memory().total
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limit = min(limit, int(Path("/sys/fs/cgroup", name).read_text()))
    return limit


def _spread(spec: TrainingSpec, source: RowSource) -> float:
    assert spec.scaling
    _, variance = Scaling.fit(spec.scaling, source.summary).moments(source)
    # Rounded, so that the order in which statistics were summed cannot change the features.
    return float(f"{math.sqrt(variance.sum()):.9g}") or 1.0


def _check_labels(spec: TrainingSpec, summary: Summary, schema: Schema) -> None:
    classes, position = schema.classes, schema.label_position
    if not summary.total_weight > 0:
        raise InputError("Every training row has a weight of zero.", field="dataset")
    if not math.isfinite(
        summary.label_variance + summary.variance.sum() + summary.mean @ summary.mean
    ):
        raise InputError("The data has values too large to square; rescale it.", field="dataset")
    if spec.loss == "squared":
        if classes and isinstance(classes[0], str):
            raise _invalid("loss", f'"squared" needs numbers, but the labels are {list(classes)}')
        return
    labels = [f"{label:.10g}" for label in summary.labels]
    if len(labels) > 2:
        doubt = f"The label is column {position}, counting from 0; if that is wrong, give `label`. "
        raise InputError(
            f"Logistic loss needs two labels, but beside {labels[0]} and {labels[1]} there "
            f"{'is' if len(labels) == 3 else 'are'} {', '.join(labels[2:])}. "
            f"{'' if position is None else doubt}"
            'For a regression, set "loss": "squared".',
            code="bad_labels",
            field="loss",
        )
    if len(labels) == 1:
        words = classes if classes and isinstance(classes[0], str | bool) else None
        only = words[min(int(summary.labels[0]), len(words) - 1)] if words else labels[0]
        raise InputError(
            f"Logistic loss needs two classes, but the training rows have only one class: {only}.",
            code="bad_labels",
            field="loss",
        )
    if not summary.label_variance > 0:
        raise InputError(
            "Logistic loss needs two classes, but all the rows of one have a weight of zero.",
            code="bad_labels",
            field="loss",
        )


def _check_memory(spec: TrainingSpec, shape: Shape, workers: int, memory_bytes: int) -> None:
    # Beyond a few, workers are taken to be on other machines.
    workers = min(workers, psutil.cpu_count() or 1)
    needed = shape.job_bytes(spec, workers)
    if needed <= memory_bytes:
        return
    options = spec.preconditioner
    rest = needed - shape.preconditioner_bytes(options, workers)
    if rest > memory_bytes or rest > needed / 2:
        field = "features.count" if shape.random else "dataset"
    else:
        field = "preconditioner." + ("rank" if options.rank else "hessian_batch_size")
    advice = "Use fewer rows or columns" if field == "dataset" else f"Lower {field}"
    raise InputError(
        f"This job needs about {needed / 1e9:,.2f} GB of memory, but {memory_bytes / 1e9:,.2f} GB "
        f"is available. {advice}.",
        code="out_of_memory",
        field=field,
    )


def _invalid(field: str, problem: str) -> InputError:
    return InputError(f"{field} {problem}.", field=field)
