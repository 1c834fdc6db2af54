"""When the preconditioner is rebuilt, with which rho, and the step that it allows."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from promise.losses import LOSSES
from promise.oracle import Oracle, SampledHessian
from promise.preconditioners import ESTIMATORS
from promise.preconditioners.base import Curvature
from promise.preconditioners.inverses import DiagonalInverse, Inverse, RootCurvature
from promise.preconditioners.smoothness import smoothness
from promise.randomness import Purpose, generator, key
from promise.rows import Array
from promise.sampling import Batches, sample
from promise.spec import TrainingSpec
from promise.state import Conditioning

K = dict(alpha=0.5, nys=1.0, ssn=1.0, kat=1.0)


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
        if current is None or self._rebuilds(step):
            current = self._build(current, step, w)
        return replace(current, step=step, smoothness=self._smoothness(current.inverse, step, w))

    def estimated_rate(self, conditioning: Conditioning) -> float:
        """The step that the smoothness allows; for Katyusha, 1/L."""
        kind, level = self._spec.optimizer.kind, conditioning.smoothness
        if kind == "katyusha":
            return K["kat"] / level
        if self.tuned:
            return (1.0 if len(self._batches) == 1 else K["alpha"]) / level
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
        if previous is None:
            rho, first_level = options.rho or self._choose_rho(curvature, hessian), level
        else:
            assert previous.rho
            rho, first_level = previous.rho, previous.first_curvature
        current_rho = rho
        if self.tuned and level < first_level:
            # As the classes separate the whole spectrum sinks, and rho must sink with it.
            current_rho = max(rho * max(level / first_level, 1e-6), min(rho, self._problem.l2))
        return Conditioning(curvature.inverse(current_rho), 0.0, step, rho, first_level)

    def _choose_rho(self, curvature: Curvature, hessian: SampledHessian) -> float:
        """The level below which the estimate no longer resolves the Hessian's spectrum."""
        problem, options, rows = self._problem, self._options, hessian.sample.rows
        scale = curvature.trace or 1.0
        unresolved = 0.0
        if options.rank and isinstance(curvature, RootCurvature):
            if options.rank < problem.size or options.kind != "nyssn":
                unresolved = K["nys"] * linalg.eigvalsh(curvature.gram, subset_by_index=(0, 0))[0]
        elif options.kind == "ssn" and rows < problem.rows:
            unresolved = K["ssn"] * scale / rows / max(1, rows / problem.size)
        rounding = 1e-7 * scale if problem.dtype is np.float32 else 0.0
        return float(max(unresolved, rounding, problem.l2 or 1e-16 * scale, 1e-100))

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
