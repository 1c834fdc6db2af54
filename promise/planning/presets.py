"""The optimizer and preconditioner that each preset chooses, around what the user gave."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Any, TypeVar

from promise.contract.fields import Request
from promise.contract.jobs import OptimizerSpec, PreconditionerSpec, TrainingSpec
from promise.planning.costs import Shape

RANKED = ("nyssn", "sassn_c", "sassn_r")

_BUILD_SHARE = 0.12
_FREE_BUILD_WORK = 2e10
_PRECONDITIONER_BYTES = 2**30
_ROWS_PER_RANK = 8
_LEAST_SPARSE_ROWS = 1024
_STEP_PER_WAIT = 16
_LEAST_BATCH = 16
# Twice as many once batches are not small: each smoothness estimate costs seven steps.
_LEAST_STEPS, _SMALL_BATCH = 64, 4096
_NEWTON_ROWS, _NEWTON_STEPS = 100_000, 4

Options = TypeVar("Options", bound=Request)


def filled(options: Options, **defaults: Any) -> Options:
    """A copy with the defaults in the fields that are None."""
    missing = {name: value for name, value in defaults.items() if getattr(options, name) is None}
    return options.model_copy(update=missing)


def paper(spec: TrainingSpec, shape: Shape) -> tuple[OptimizerSpec, PreconditionerSpec]:
    assert spec.l2 is not None
    size = 4096 if shape.rows >= 10**6 else 256
    optimizer = _within(shape, filled(spec.optimizer, kind="saga", batch_size=size, average=False))
    options = filled(spec.preconditioner, kind="ssn" if shape.sparse else "nyssn")
    if options.kind == "none":
        return optimizer, options
    options = filled(
        options,
        rank=10 if options.kind in RANKED else None,
        rho=max(1e-3, spec.l2),
        hessian_batch_size=math.isqrt(shape.rows),
        update_every=_steps_per_epoch(shape, optimizer) if spec.loss == "logistic" else 0,
    )
    return optimizer, _clipped(shape, options)


def auto(
    spec: TrainingSpec, shape: Shape, workers: int, memory_bytes: int
) -> tuple[OptimizerSpec, PreconditionerSpec]:
    """rho is left to the first build, which sees the spectrum."""
    work = max(_FREE_BUILD_WORK, _BUILD_SHARE * shape.epoch_work)
    memory = min(_PRECONDITIONER_BYTES, memory_bytes / 4)

    def affordable(options: PreconditionerSpec) -> bool:
        # Sized as for two workers, so that their number does not change the preconditioner.
        return (
            shape.build_work(options) <= work and shape.preconditioner_bytes(options, 2) <= memory
        )

    options = _sized(spec.preconditioner, shape, affordable)
    exact = options.kind == "ssn" and options.hessian_batch_size == shape.rows
    # A run of fixed length gets further with minibatches, unless Newton has few rows and time.
    enough_steps = spec.loss == "squared" or (spec.epochs or 0) >= _NEWTON_STEPS
    unhurried = bool(spec.tolerance) or (shape.rows <= _NEWTON_ROWS and enough_steps)
    newton = exact and unhurried and spec.optimizer.kind in (None, "saga")
    optimizer = filled(
        spec.optimizer,
        kind="saga",
        batch_size=shape.rows if newton else batch_size(shape, options, workers),
        average=options.kind != "none",
    )
    optimizer = _within(shape, optimizer)
    if options.kind == "none":
        return optimizer, options
    epochs = 1 if exact else min(max(round(2 * shape.build_work(options) / shape.epoch_work), 2), 4)
    every = epochs * _steps_per_epoch(shape, optimizer) if spec.loss == "logistic" else 0
    return optimizer, filled(options, update_every=every)


def _sized(
    options: PreconditionerSpec, shape: Shape, affordable: Callable[[PreconditionerSpec], bool]
) -> PreconditionerSpec:
    if options.kind is None:
        ample = PreconditionerSpec(
            kind="ssn", hessian_batch_size=min(shape.rows, 30 * shape.features)
        )
        whole = options.rank is None and (shape.sparse or affordable(ample))
        options = filled(options, kind="ssn" if whole else "nyssn")
    if options.kind == "none":
        return options

    def of_size(size: int) -> PreconditionerSpec:
        if options.kind not in RANKED:
            return _clipped(shape, filled(options, hessian_batch_size=size))
        rank = options.rank or size
        rows = max(_ROWS_PER_RANK * rank, 4096)
        return _clipped(shape, filled(options, rank=rank, hessian_batch_size=rows))

    def quick_to_apply(size: int) -> bool:
        return shape.solve_work(of_size(size)) <= shape.epoch_work / _LEAST_STEPS

    size = _largest(shape.rows, lambda size: affordable(of_size(size)))
    if options.kind == "ssn" and shape.sparse and size < min(shape.rows, shape.features):
        # So few rows cannot span the columns, and more of them save only a few passes.
        size = min(size, max(_largest(size, quick_to_apply), _LEAST_SPARSE_ROWS))
    return of_size(size)


def _largest(most: int, fits: Callable[[int], bool]) -> int:
    """The last size that fits, and 1 if none does."""
    return max(1, bisect_left(range(1, most + 1), True, key=lambda size: not fits(size)))


def batch_size(shape: Shape, options: PreconditionerSpec, workers: int) -> int:
    """Large enough that workers seldom wait, if that leaves an epoch enough steps."""
    efficient = shape.step_model(options).batch_size(workers, _STEP_PER_WAIT)
    roomy = max(shape.rows / (2 * _LEAST_STEPS), min(shape.rows / _LEAST_STEPS, _SMALL_BATCH))
    size = min(efficient, roomy)
    return max(2 ** round(math.log2(size)), _LEAST_BATCH) if size > 1 else _LEAST_BATCH


def _within(shape: Shape, optimizer: OptimizerSpec) -> OptimizerSpec:
    assert optimizer.batch_size
    return optimizer.model_copy(update={"batch_size": min(optimizer.batch_size, shape.rows)})


def _clipped(shape: Shape, options: PreconditionerSpec) -> PreconditionerSpec:
    assert options.hessian_batch_size
    rows = min(options.hessian_batch_size, shape.rows)
    rank = options.rank and min(options.rank, shape.features + 1)
    return options.model_copy(update={"hessian_batch_size": rows, "rank": rank})


def _steps_per_epoch(shape: Shape, optimizer: OptimizerSpec) -> int:
    assert optimizer.batch_size
    return math.ceil(shape.rows / optimizer.batch_size)
