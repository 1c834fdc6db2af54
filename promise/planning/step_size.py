"""What a preset decides while a run goes on: the step, rho, and when to measure them again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from scipy import linalg

from promise.features import FEATURE_MAPS
from promise.oracle.objective import Objective
from promise.planning.plan import Plan
from promise.preconditioners.base import Curvature
from promise.preconditioners.low_rank import RootCurvature

# The step times the smoothness. A whole batch takes Newton's step; the first epoch is averaged
# SGD, which bears a longer step than variance reduction does.
_WHOLE_BATCH_STEP, _FIRST_EPOCH_STEP, _LATER_STEP = 1.0, 1.25, 0.5
# rho aims at a smoothness that leaves an epoch about a dozen full steps, within these bounds.
_STEPS_PER_SMOOTHNESS = 24
_SMOOTHNESS_RANGE = (2, 8)
# A rho within this factor of the aim gains less from another try than the try costs.
_CLOSE_ENOUGH = 2
_SLOWEST_FALL = 0.7
# Measured on text: a diagonal that follows rare columns all the way down slows the solves.
_NEWTON_RHO = 10
_LEAST_THREADED_SIDE = 2048
# A tail average spans about the last third of the steps that it covers.
_TAIL = 3
# On the step, after an epoch that raised both objective and gradient and after one that did not.
SHORTEN, RECOVER = 0.6, 1.25


class Probe(Protocol):
    @property
    def smoothness(self) -> float: ...


Probed = TypeVar("Probed", bound=Probe)


@dataclass(frozen=True)
class StepSizePolicy:
    """The paper's. They also serve `auto` where there is no preconditioner."""

    plan: Plan

    starts_near_the_labels = False
    fills_table_unbiased = False
    adapts_step = False

    @property
    def remeasures_each_epoch(self) -> bool:
        return False

    @property
    def smoothness_rows(self) -> int:
        """0 where the smoothness is known to be 1."""
        return self.plan.preconditioner.hessian_batch_size

    def trusted_smoothness(self, measured: float) -> float:
        # A sample of weightless or long-settled rows says nothing about the rest.
        return 1.0 if measured < 1e-6 else measured

    def least_smoothness(self, previous: float) -> float:
        return 0.0

    def rate(self, smoothness: float, step: int) -> float:
        """The step that the smoothness allows; for Katyusha, 1/L."""
        plan = self.plan
        if plan.optimizer.kind == "katyusha":
            return 1 / smoothness
        if plan.optimizer.kind == "sgd":
            return 0.5 / smoothness
        return max(1 / (2 * (min(plan.penalties) * plan.rows + smoothness)), 1 / (3 * smoothness))

    def backtracks(self, step: int) -> bool:
        return False

    def later_rho(self, first_rho: float, first_curvature: float, curvature: float) -> float:
        return first_rho

    def average_share(self, averaged: int) -> float:
        """The newest step's share of a tail average, which needs no knowledge of the run's end."""
        share = _TAIL / (averaged + _TAIL)
        if self.plan.optimizer.kind == "sgd":
            return share
        # Once variance reduction works, iterates older than an epoch only hold the average back.
        return min(1.0, max(share, _TAIL / self.plan.steps_per_epoch))

    def first_rho(
        self, objective: Objective, curvature: Curvature, with_rho: Callable[[float], Probed]
    ) -> Probed:
        """As low as the step allows: below what the estimate resolves, smoothness is c / rho."""
        options, scale = self.plan.preconditioner, curvature.trace or 1.0
        if options.rho:
            return with_rho(options.rho)
        rounding = 1e-7 * scale if objective.features.dtype is np.float32 else 0.0
        least = max(rounding, objective.l2 or 1e-16 * scale, 1e-100)
        if self._is_the_hessian:
            return with_rho(least)
        rho, probes = scale / options.hessian_batch_size, 2
        if options.kind == "nyssn" and isinstance(curvature, RootCurvature):
            # A few times the smallest kept eigenvalue is already close.
            rho, probes = 3 * linalg.eigvalsh(curvature.gram, subset_by_index=(0, 0))[0], 1
        steps = self.plan.steps_per_epoch
        aim = float(np.clip(steps / _STEPS_PER_SMOOTHNESS, *_SMOOTHNESS_RANGE))
        rho = float(max(least, rho))
        for _ in range(probes):
            probe = with_rho(rho)
            better = float(max(least, rho * np.clip((probe.smoothness - 1) / (aim - 1), 0.03, 30)))
            if 1 / _CLOSE_ENOUGH <= better / rho <= _CLOSE_ENOUGH:
                return probe
            rho = better
            del probe  # Two inverses at once would raise the peak of memory.
        return with_rho(rho)

    @property
    def _is_the_hessian(self) -> bool:
        """Of all rows, and for each step: no noise calls for a larger rho."""
        plan, options = self.plan, self.plan.preconditioner
        alone = plan.loss.outputs * len(plan.penalties) == 1
        noisy = FEATURE_MAPS[plan.features.kind].ill_conditioned or not alone
        whole = options.kind == "ssn" and options.hessian_batch_size == plan.rows
        return whole and (plan.steps_per_epoch == 1 or not noisy)


class AutoPolicy(StepSizePolicy):
    # A label's offset can dwarf its signal, and would then linger in the tail average.
    starts_near_the_labels = True
    fills_table_unbiased = True
    adapts_step = True

    @property
    def remeasures_each_epoch(self) -> bool:
        return not self.plan.loss.has_constant_curvature

    @property
    def smoothness_rows(self) -> int:
        plan = self.plan
        if self._is_the_hessian and plan.steps_per_epoch == 1 and self.backtracks(0):
            return 0
        # A sample as large as a batch shows the noise that a step really meets.
        return plan.optimizer.batch_size

    def trusted_smoothness(self, measured: float) -> float:
        return max(measured, 1.0)

    def least_smoothness(self, previous: float) -> float:
        # Where curvature sits in a few rows one sample can miss them all, so trust a fall slowly.
        return _SLOWEST_FALL * previous

    def rate(self, smoothness: float, step: int) -> float:
        kind, steps = self.plan.optimizer.kind, self.plan.steps_per_epoch
        if kind == "katyusha":
            return 1 / smoothness
        if steps == 1:
            return _WHOLE_BATCH_STEP / smoothness
        return (_FIRST_EPOCH_STEP if step < steps and kind != "svrg" else _LATER_STEP) / smoothness

    def backtracks(self, step: int) -> bool:
        """Wherever the step follows its own batch's gradient, and so must lower that batch."""
        plan, steps = self.plan, self.plan.steps_per_epoch
        if not plan.loss.overshoots or plan.optimizer.learning_rate:
            return False
        kind = plan.optimizer.kind
        return kind != "katyusha" and (steps == 1 or (step < steps and kind != "svrg"))

    def later_rho(self, first_rho: float, first_curvature: float, curvature: float) -> float:
        if curvature >= first_curvature:
            return first_rho
        # As the classes separate the whole spectrum sinks, and rho must sink with it.
        sunk = first_rho * max(curvature / first_curvature, 1e-6)
        return max(sunk, min(first_rho, *self.plan.penalties))


class NewtonPolicy(StepSizePolicy):
    """Its steps find their own length."""

    starts_near_the_labels = True

    @property
    def smoothness_rows(self) -> int:
        return 0

    def rate(self, smoothness: float, step: int) -> float:
        return 1.0

    def first_rho(
        self, objective: Objective, curvature: Curvature, with_rho: Callable[[float], Probed]
    ) -> Probed:
        options, scale = self.plan.preconditioner, curvature.trace or 1.0
        unresolved = 0.0 if options.kind == "diagssn" else scale / options.hessian_batch_size
        return with_rho(options.rho or max(_NEWTON_RHO * objective.l2, unresolved, 1e-16 * scale))


def step_size_policy(plan: Plan) -> StepSizePolicy:
    if plan.optimizer.kind == "newton":
        return NewtonPolicy(plan)
    tuned = plan.preset == "auto" and plan.preconditioner.kind != "none"
    return AutoPolicy(plan) if tuned else StepSizePolicy(plan)


def builds_with_threads(plan: Plan) -> bool:
    """On smaller matrices threads mostly wait for each other, and on a busy machine for long."""
    options = plan.preconditioner
    if options.kind == "ssn":
        return min(options.hessian_batch_size, plan.features.count) >= _LEAST_THREADED_SIDE
    return options.rank**2 * plan.features.count >= _LEAST_THREADED_SIDE**3 / 2
