"""When the preconditioner is rebuilt, with which rho, and the step that it allows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from promise.contract.jobs import TrainingSpec
from promise.data.rows import Array
from promise.data.sampling import Batches, sample
from promise.losses import LOSSES
from promise.oracle.base import Oracle, SampledHessian
from promise.preconditioners import ESTIMATORS
from promise.preconditioners.base import Curvature
from promise.preconditioners.inverses import DiagonalInverse, Inverse, RootCurvature
from promise.preconditioners.smoothness import smoothness
from promise.randomness import Purpose, generator, key
from promise.training.state import Conditioning

# The step times the smoothness. A whole batch takes Newton's step; the first epoch is averaged
# SGD, which bears a longer step than variance reduction does.
_WHOLE_BATCH_STEP, _FIRST_EPOCH_STEP, _LATER_STEP = 1.0, 1.25, 0.5
# rho aims at a smoothness that leaves an epoch about a dozen full steps, within these bounds.
_STEPS_PER_SMOOTHNESS = 24
_SMOOTHNESS_RANGE = (2, 8)
# A rho within this factor of the aim gains less from another try than the try costs.
_CLOSE_ENOUGH = 2
_SLOWEST_FALL = 0.7


class Conditioner:
    def __init__(self, spec: TrainingSpec, oracle: Oracle, batches: Batches):
        self._spec, self._options = spec, spec.preconditioner
        self._oracle, self._problem, self._batches = oracle, oracle.problem, batches
        self.tuned = spec.preset == "auto" and self._options.kind != "none"

    def is_due(self, current: Conditioning | None, step: int) -> bool:
        if current is None:
            return True
        if current.step == step or self._options.kind == "none":
            return False
        curvature_moves = self.tuned and self._problem.loss == "logistic"
        return self._rebuilds(step) or (curvature_moves and step % len(self._batches) == 0)

    def refresh(self, current: Conditioning | None, step: int, w: Array) -> Conditioning:
        if self._options.kind == "none":
            return self._unpreconditioned()
        # Where curvature sits in a few rows one sample can miss them all, so trust a fall slowly.
        least = _SLOWEST_FALL * current.smoothness if current and self.tuned else 0.0
        if current is None or self._rebuilds(step):
            current = self._build(current, step, w)
            level = current.smoothness
        else:
            level = self._smoothness(current.inverse, step, w)
        return replace(current, step=step, smoothness=max(level, least))

    def estimated_rate(self, conditioning: Conditioning, first_epoch: bool) -> float:
        """The step that the smoothness allows; for Katyusha, 1/L."""
        kind, level = self._spec.optimizer.kind, conditioning.smoothness
        if kind == "katyusha":
            return 1 / level
        if self.tuned and len(self._batches) == 1:
            return _WHOLE_BATCH_STEP / level
        if self.tuned:
            plain = first_epoch and kind != "svrg"
            return (_FIRST_EPOCH_STEP if plain else _LATER_STEP) / level
        if kind == "sgd":
            return 0.5 / level
        return max(1 / (2 * (self._problem.l2 * self._problem.rows + level)), 1 / (3 * level))

    def _rebuilds(self, step: int) -> bool:
        every = self._options.update_every
        return bool(every and step % every == 0)

    def _unpreconditioned(self) -> Conditioning:
        problem = self._problem
        bound = LOSSES[problem.loss].max_curvature * problem.feature_energy().sum() + problem.l2
        return Conditioning(DiagonalInverse(np.ones(problem.size)), float(bound) or 1.0, 0)

    def _build(self, previous: Conditioning | None, step: int, w: Array) -> Conditioning:
        options, seed = self._options, self._spec.seed
        assert options.kind and options.hessian_batch_size
        hessian = self._hessian(Purpose.HESSIAN_SAMPLE, options.hessian_batch_size, step, w)
        curvature = ESTIMATORS[options.kind](
            hessian, options.rank or 0, key(seed, Purpose.SKETCH, step)
        )
        level = float(hessian.curvatures.sum())

        def with_rho(rho: float) -> Conditioning:
            inverse = curvature.inverse(rho)
            return Conditioning(inverse, self._smoothness(inverse, step, w), step, rho, level)

        if previous is None:
            return with_rho(options.rho) if options.rho else self._choose_rho(curvature, with_rho)
        rho, first_level = previous.rho, previous.first_curvature
        assert rho
        if self.tuned and level < first_level:
            # As the classes separate the whole spectrum sinks, and rho must sink with it.
            rho = max(rho * max(level / first_level, 1e-6), min(rho, self._problem.l2))
        return replace(with_rho(rho), rho=previous.rho, first_curvature=first_level)

    def _choose_rho(
        self, curvature: Curvature, with_rho: Callable[[float], Conditioning]
    ) -> Conditioning:
        """As low as the step allows: below what the estimate resolves, smoothness is c / rho."""
        problem, options = self._problem, self._options
        assert options.hessian_batch_size
        scale = curvature.trace or 1.0
        rounding = 1e-7 * scale if problem.dtype is np.float32 else 0.0
        least = max(rounding, problem.l2 or 1e-16 * scale, 1e-100)
        if options.kind == "ssn" and options.hessian_batch_size == problem.rows:
            return with_rho(least)
        rho, probes = scale / options.hessian_batch_size, 2
        if options.kind == "nyssn" and isinstance(curvature, RootCurvature):
            # A few times the smallest kept eigenvalue is already close.
            rho, probes = 3 * linalg.eigvalsh(curvature.gram, subset_by_index=(0, 0))[0], 1
        target = float(np.clip(len(self._batches) / _STEPS_PER_SMOOTHNESS, *_SMOOTHNESS_RANGE))
        rho = float(max(least, rho))
        for _ in range(probes):
            probe = with_rho(rho)
            better = float(
                max(least, rho * np.clip((probe.smoothness - 1) / (target - 1), 0.03, 30))
            )
            if 1 / _CLOSE_ENOUGH <= better / rho <= _CLOSE_ENOUGH:
                return probe
            rho = better
            del probe  # Two inverses at once would raise the peak of memory.
        return with_rho(rho)

    def _smoothness(self, inverse: Inverse, step: int, w: Array) -> float:
        # A sample as large as a batch shows the noise that a step really meets.
        size = self._batches.batch_size if self.tuned else self._options.hessian_batch_size
        assert size
        hessian = self._hessian(Purpose.SMOOTHNESS_SAMPLE, size, step, w)
        level = smoothness(hessian, inverse, generator(self._spec.seed, Purpose.LANCZOS, step))
        # A sample of weightless or long-settled rows says nothing about the rest.
        return max(level, 1.0) if self.tuned or level < 1e-6 else level

    def _hessian(self, purpose: Purpose, size: int, step: int, w: Array) -> SampledHessian:
        rows = sample(self._problem.rows, size, key(self._spec.seed, purpose, step))
        return self._oracle.hessian(rows, w)
