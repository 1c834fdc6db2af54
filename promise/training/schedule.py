"""When the preconditioner is rebuilt, and when its smoothness is measured."""

from dataclasses import replace

import numpy as np

from promise.oracle.base import Oracle, SampledHessian
from promise.oracle.by_weight import hessian_by_weight
from promise.planning.step_size import StepSizePolicy
from promise.preconditioners import PRECONDITIONERS
from promise.preconditioners.base import Curvature
from promise.preconditioners.inverses import DiagonalInverse, Inverse
from promise.preconditioners.smoothness import smoothness
from promise.randomness import Purpose, generator, key
from promise.rows.blocks import Array
from promise.rows.sampling import sample
from promise.training.state import Origin, Preconditioner


class PreconditionerSchedule:
    def __init__(self, policy: StepSizePolicy, oracle: Oracle):
        self._policy, self._plan = policy, policy.plan
        self._options = policy.plan.preconditioner
        self._oracle, self._objective = oracle, oracle.objective

    def is_due(self, current: Preconditioner, step: int) -> bool:
        if current.inverse is None:
            return True
        if current.step == step or self._options.kind == "none":
            return False
        starts_epoch = step % self._plan.steps_per_epoch == 0
        return self._rebuilds(step) or (self._policy.remeasures_each_epoch and starts_epoch)

    def refresh(self, current: Preconditioner | None, step: int, w: Array) -> Preconditioner:
        if self._options.kind == "none":
            return self._identity()
        if current and current.inverse is None:
            current = self._with_inverse(current)
            if not self.is_due(current, step):
                return current
        least = self._policy.least_smoothness(current.smoothness) if current else 0.0
        if current is None or self._rebuilds(step):
            current = self._build(current, step, w)
            level = current.smoothness
        else:
            assert current.inverse
            level = self._smoothness(current.inverse, step, w)
        return replace(current, step=step, smoothness=max(level, least))

    def _rebuilds(self, step: int) -> bool:
        every = self._options.update_every
        return bool(every and step % every == 0)

    def _identity(self) -> Preconditioner:
        objective = self._objective
        curvature = objective.label_scale.curvature * objective.feature_energy().sum()
        bound = float(curvature + max(objective.penalties))
        return Preconditioner(DiagonalInverse(np.ones(objective.layout.size)), bound or 1.0, 0)

    def _build(self, previous: Preconditioner | None, step: int, w: Array) -> Preconditioner:
        objective, (hessian, curvature) = self._objective, self._estimate(step, w)
        level = float(hessian.pooled.sum())
        # Where both samples are all the rows, one look at them serves.
        both_whole = hessian.sample.rows == self._policy.smoothness_rows == objective.rows
        whole = hessian if both_whole else None
        del hessian

        def with_rho(rho: float) -> Preconditioner:
            inverse = self._inverse(curvature, rho)
            measured = self._smoothness(inverse, step, w, whole)
            return Preconditioner(inverse, measured, step, rho, level, Origin(step, w, rho))

        if previous is None or previous.rho is None:
            return self._policy.first_rho(objective, curvature, with_rho)
        rho = self._policy.later_rho(previous.rho, previous.first_curvature, level)
        return replace(with_rho(rho), rho=previous.rho, first_curvature=previous.first_curvature)

    def _with_inverse(self, kept: Preconditioner) -> Preconditioner:
        assert kept.origin
        curvature = self._estimate(kept.origin.step, kept.origin.w)[1]
        return replace(kept, inverse=self._inverse(curvature, kept.origin.rho))

    def _estimate(self, step: int, w: Array) -> tuple[SampledHessian, Curvature]:
        options = self._options
        hessian = self._hessian(Purpose.HESSIAN_SAMPLE, options.hessian_batch_size, step, w)
        sketch_key = key(self._plan.seed, Purpose.SKETCH, step)
        return hessian, PRECONDITIONERS[options.kind](hessian, options.rank, sketch_key)

    def _inverse(self, curvature: Curvature, rho: float) -> Inverse:
        """rho stands in for the weakest penalty; a stronger one adds its excess."""
        return curvature.inverse(rho + (self._objective.column_penalties - self._objective.l2))

    def _smoothness(
        self, inverse: Inverse, step: int, w: Array, known: SampledHessian | None = None
    ) -> float:
        if not (rows := self._policy.smoothness_rows):
            return 1.0
        hessian = known or self._hessian(Purpose.SMOOTHNESS_SAMPLE, rows, step, w)
        rng = generator(self._plan.seed, Purpose.LANCZOS, step)
        return self._policy.trusted_smoothness(smoothness(hessian, inverse, rng))

    def _hessian(self, purpose: Purpose, size: int, step: int, w: Array) -> SampledHessian:
        rows, sample_key = self._objective.rows, key(self._plan.seed, purpose, step)
        # Smoothness is measured on rows drawn as a batch's are, whatever their weights.
        if purpose == Purpose.HESSIAN_SAMPLE and self._objective.uneven_weights and size < rows:
            return hessian_by_weight(self._oracle, size, sample_key, w)
        return self._oracle.hessian(sample(rows, size, sample_key), w)
