"""The optimizer and preconditioner that each preset chooses, around what the user gave."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

from promise.contract.errors import InputError
from promise.contract.jobs import OptimizerSpec, PreconditionerSpec, TrainingSpec
from promise.losses.base import Loss
from promise.oracle.shard import WHOLE_BATCH_BYTES
from promise.planning.costs import Workload
from promise.planning.plan import OptimizerPlan, PreconditionerPlan

RANKED = ("nyssn", "sassn_c", "sassn_r")

_BUILD_SHARE = 0.08
_FREE_BUILD_WORK = 2e10
# Many classes, and ill-conditioned features, repay a more expensive preconditioner.
_MOST_CLASSES_PAYING = 16
_ILL_CONDITIONED_BUILD_WORK, _ILL_CONDITIONED_ROWS_PER_FEATURE = 3e11, 10
_PRECONDITIONER_BYTES = 2**30
_ROWS_PER_RANK, _ROWS_PER_FEATURE = 8, 30
_LEAST_SPARSE_ROWS = 1024
_STEP_PER_WAIT = 16
_LEAST_BATCH, _MOST_BATCH_SCALARS = 16, 2**23
# Twice as many once batches are not small: each smoothness estimate costs seven steps.
_LEAST_STEPS, _SMALL_BATCH = 64, 4096
_NEWTON_ROWS, _NEWTON_STEPS = 100_000, 4
_MOST_FACTORED_COLUMNS, _NEWTON_REBUILDS = 2048, 2
_ILL_CONDITIONED_BATCH, _LEAST_ILL_CONDITIONED_STEPS = 2, 8
_TABLE_SHARE = 0.5

Value = TypeVar("Value")


class Method(NamedTuple):
    optimizer: OptimizerPlan
    preconditioner: PreconditionerPlan


def given_or(given: Value | None, default: Value) -> Value:
    return default if given is None else given


def paper(spec: TrainingSpec, loss: Loss, l2: float, work: Workload) -> Method:
    size = 4096 if work.rows >= 10**6 else 256
    optimizer = _optimizer(spec.optimizer, work, "saga", size, average=False)
    asked = spec.preconditioner
    kind = asked.kind or ("ssn" if work.sparse else "nyssn")
    if kind == "none":
        return Method(optimizer, PreconditionerPlan(kind))
    options = _within(asked, work, kind, rank=10, rows=math.isqrt(work.rows))
    every = 0 if loss.has_constant_curvature else math.ceil(work.rows / optimizer.batch_size)
    rho, every = asked.rho or max(1e-3, l2), given_or(asked.update_every, every)
    return Method(optimizer, replace(options, rho=rho, update_every=every))


def auto(
    spec: TrainingSpec, loss: Loss, work: Workload, workers: int, memory: int, fixed_epochs: int
) -> Method:
    """rho is left to the first build. `fixed_epochs` is 0 for a run until convergence."""
    unasked = spec.optimizer == OptimizerSpec() and spec.preconditioner == PreconditionerSpec()
    if unasked and not fixed_epochs and _suits_newton(work, memory):
        return truncated_newton(spec, loss, work)
    plain = max(_FREE_BUILD_WORK, _BUILD_SHARE * work.epoch_work)
    plain *= min(work.outputs, _MOST_CLASSES_PAYING) if work.coupled else 1
    budget = max(plain, _ILL_CONDITIONED_BUILD_WORK if work.feature_map.ill_conditioned else 0)

    def affordable(options: PreconditionerPlan) -> bool:
        # Sized as for two workers, so that their number does not change the preconditioner.
        fits = work.preconditioner_bytes(options, 2) <= min(_PRECONDITIONER_BYTES, memory / 4)
        return fits and work.build_work(options) <= budget

    options = _sized(spec.preconditioner, work, affordable)
    # Newton's method builds at every step, so it must be cheap unless one step is enough.
    cheap = budget == plain or loss.has_constant_curvature or work.build_work(options) <= plain / 8
    exact = cheap and is_exact(options, loss, work)
    # A run of fixed length gets further with minibatches, unless Newton has few rows and time.
    enough_steps = loss.has_constant_curvature or fixed_epochs >= _NEWTON_STEPS
    unhurried = not fixed_epochs or (work.rows <= _NEWTON_ROWS and enough_steps)
    kind = "saga" if work.table_bytes("saga") <= _TABLE_SHARE * memory else "sgd"
    roomy = work.batch_bytes(work.rows) <= _TABLE_SHARE * memory
    newton = exact and unhurried and roomy and (spec.optimizer.kind or kind) == "saga"
    size = work.rows if newton else batch_size(work, options, workers)
    optimizer = _optimizer(spec.optimizer, work, kind, size, average=options.kind != "none")
    if options.kind == "none":
        return Method(optimizer, options)
    epochs = min(max(round(2 * work.build_work(options) / work.epoch_work), 2), 4)
    epochs = 1 if exact else epochs
    every = 0 if loss.has_constant_curvature else epochs * -(-work.rows // optimizer.batch_size)
    every = given_or(spec.preconditioner.update_every, every)
    return Method(optimizer, replace(options, update_every=every))


def truncated_newton(spec: TrainingSpec, loss: Loss, work: Workload) -> Method:
    """Under either preset, since the paper has no settings for it."""
    asked, rows = spec.preconditioner, work.rows
    if given_or(spec.optimizer.batch_size, rows) < rows:
        message = 'optimizer.batch_size does not apply to "newton", which takes all rows at once.'
        raise InputError(message, field="optimizer.batch_size")
    if spec.optimizer.learning_rate:
        message = 'optimizer.learning_rate does not apply to "newton", which finds its own steps.'
        raise InputError(message, field="optimizer.learning_rate")
    optimizer = _optimizer(spec.optimizer, work, "newton", rows, average=False)
    kind = asked.kind or ("nyssn" if asked.rank else "diagssn")
    if kind == "none":
        return Method(optimizer, PreconditionerPlan(kind))
    sample = rows if kind == "diagssn" else _LEAST_SPARSE_ROWS
    options = _within(asked, work, kind, _LEAST_SPARSE_ROWS // _ROWS_PER_RANK, sample)
    every = given_or(asked.update_every, 0 if loss.has_constant_curvature else _NEWTON_REBUILDS)
    return Method(optimizer, replace(options, update_every=every))


def proximal_newton(spec: TrainingSpec, loss: Loss, work: Workload) -> Method:
    """The one method that sets coefficients to exactly zero, or holds them there."""
    unwanted = {f"preconditioner.{name}": value for name, value in spec.preconditioner}
    unwanted |= {"optimizer.kind": spec.optimizer.kind, "optimizer.average": spec.optimizer.average}
    for field, value in unwanted.items():
        if value not in (None, False, "newton", "none"):
            cause = "l1" if spec.l1 else "monotone"
            message = f"{field} does not apply with {cause}, which takes exact Newton steps."
            raise InputError(f"{message} Remove it.", field=field)
    return Method(truncated_newton(spec, loss, work).optimizer, PreconditionerPlan("none"))


def _suits_newton(work: Workload, memory: int) -> bool:
    """Sparse rows that stay in memory take a pass quickly, and a wide Hessian does not come so."""
    stored = 12 * work.rows * work.values_per_row
    stays = stored <= WHOLE_BATCH_BYTES and 4 * stored + work.batch_bytes(work.rows) <= memory / 2
    wide = work.features > _MOST_FACTORED_COLUMNS
    return work.sparse and stays and wide and work.candidates == 1


def is_exact(options: PreconditionerPlan, loss: Loss, work: Workload) -> bool:
    """Whether the preconditioner is the Hessian itself."""
    apart = work.columns == 1 or work.coupled or loss.has_constant_curvature
    whole = options.kind == "ssn" and options.hessian_batch_size == work.rows
    return whole and apart and work.regions == 1


def batch_size(work: Workload, options: PreconditionerPlan, workers: int) -> int:
    """Large enough that workers seldom wait, if that leaves an epoch enough steps."""
    efficient = work.step_timing(options).batch_size(workers, _STEP_PER_WAIT)
    roomy = max(work.rows / (2 * _LEAST_STEPS), min(work.rows / _LEAST_STEPS, _SMALL_BATCH))
    if work.feature_map.ill_conditioned:
        # Their preconditioner is expensive to apply, and bears a long step only on a batch that is
        # large beside their number. A few such steps gain as much as many short ones.
        spanning = min(
            _ILL_CONDITIONED_BATCH * work.features * work.regions,
            work.rows / _LEAST_ILL_CONDITIONED_STEPS,
        )
        efficient, roomy = max(efficient, spanning), max(roomy, spanning)
    size = min(efficient, roomy, _MOST_BATCH_SCALARS / work.columns)
    return max(2 ** round(math.log2(size)), _LEAST_BATCH) if size > 1 else _LEAST_BATCH


def _sized(
    asked: PreconditionerSpec, work: Workload, affordable: Callable[[PreconditionerPlan], bool]
) -> PreconditionerPlan:
    ill_conditioned = work.feature_map.ill_conditioned
    rows_each = _ILL_CONDITIONED_ROWS_PER_FEATURE if ill_conditioned else _ROWS_PER_FEATURE
    ample = rows_each * work.features * work.regions
    whole = work.sparse or affordable(PreconditionerPlan("ssn", 0, None, min(work.rows, ample)))
    kind = asked.kind or ("ssn" if asked.rank is None and (whole or work.regions > 1) else "nyssn")
    if kind == "none":
        return PreconditionerPlan(kind)

    def of_size(size: int) -> PreconditionerPlan:
        rows = max(_ROWS_PER_RANK * (asked.rank or size), 4096) if kind in RANKED else size
        return _within(asked, work, kind, size, rows)

    def quick_to_apply(size: int) -> bool:
        return work.solve_work(of_size(size)) <= work.epoch_work / _LEAST_STEPS

    if kind == "ssn" and ill_conditioned:
        return of_size(work.rows if work.rows <= 2 * ample else ample)
    size = _largest(work.rows, lambda size: affordable(of_size(size)))
    if kind == "ssn" and work.sparse and size < min(work.rows, work.features):
        # So few rows cannot span the columns, and more of them save only a few passes.
        size = min(size, max(_largest(size, quick_to_apply), _LEAST_SPARSE_ROWS))
    return of_size(size)


def _largest(most: int, fits: Callable[[int], bool]) -> int:
    """The last size that fits, and 1 if none does."""
    return max(1, bisect_left(range(1, most + 1), True, key=lambda size: not fits(size)))


def _optimizer(
    asked: OptimizerSpec, work: Workload, kind: str, size: int, average: bool
) -> OptimizerPlan:
    size, average = min(asked.batch_size or size, work.rows), given_or(asked.average, average)
    return OptimizerPlan(asked.kind or kind, size, asked.learning_rate, average)


def _within(
    asked: PreconditionerSpec, work: Workload, kind: str, rank: int, rows: int
) -> PreconditionerPlan:
    rank = min(asked.rank or rank, work.regions * work.features + 1) if kind in RANKED else 0
    rows = min(asked.hessian_batch_size or rows, work.rows)
    return PreconditionerPlan(kind, rank, asked.rho, rows)
