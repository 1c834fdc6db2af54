"""The transitions of a run: a step, the review that ends an epoch, and a retreat."""

from dataclasses import replace

import numpy as np

from promise.contract.jobs import TrainingSpec
from promise.data.rows import Array
from promise.data.sampling import Batches
from promise.optimizers import OPTIMIZERS
from promise.optimizers.base import Step, full_gradient
from promise.oracle.base import Oracle
from promise.randomness import Purpose, key
from promise.training.conditioner import Conditioner
from promise.training.safeguard import Safeguard
from promise.training.state import Guard, RunState

RETREAT_WARNING = (
    "The loss blew up, so training went back to its last good weights and took smaller steps."
)
_SHORTEN, _RECOVER = 0.6, 1.25
# A tail average spans about the last third of the steps that it covers.
_TAIL = 3


class Stepper:
    def __init__(self, spec: TrainingSpec, oracle: Oracle):
        assert spec.optimizer.kind and spec.optimizer.batch_size
        self._spec, self._oracle, self._problem = spec, oracle, oracle.problem
        self._optimizer = OPTIMIZERS[spec.optimizer.kind]
        self._safeguard = Safeguard(oracle, spec.optimizer.batch_size)
        self.batches = Batches(self._problem.rows, spec.optimizer.batch_size)
        self.conditioner = Conditioner(spec, oracle, self.batches)

    def start(self, given: Array | None) -> RunState:
        problem = self._problem
        w = np.zeros(problem.size) if given is None else given
        if given is None and self.conditioner.tuned and problem.intercept_scale:
            # A target's offset can dwarf its signal, and would then linger in the tail average.
            w[-1] = problem.target_offset / problem.intercept_scale
        review = self._safeguard.review(w)
        if not review.beats_zero and w.any():
            return self.start(np.zeros(len(w)))
        optimizer = self._optimizer.start(self._oracle, w)
        train_loss = review.objective - self._problem.penalty(w)
        return RunState(optimizer, w, Guard(w, review.objective), train_loss=train_loss)

    def learning_rate(self, state: RunState) -> float | None:
        if state.conditioning is None:
            return None
        return state.guard.step_scale * (
            self._spec.optimizer.learning_rate or self._estimated_rate(state)
        )

    def step(self, state: RunState) -> RunState:
        rate, seed = self.learning_rate(state), self._spec.seed
        assert state.conditioning and rate is not None
        epoch, index = divmod(state.step, len(self.batches))
        batch = self.batches.select(key(seed, Purpose.EPOCH, epoch), index)
        step = Step(
            oracle=self._oracle,
            batches=self.batches,
            batch=batch,
            inverse=state.conditioning.inverse,
            learning_rate=rate,
            starts_epoch=index == 0,
            preconditioned=self._spec.preconditioner.kind != "none",
            tuned=self.conditioner.tuned,
            number=state.step,
            seed=seed,
        )
        penalty = self._problem.penalty(state.optimizer.w)
        optimizer, sums, visits = self._optimizer.step(state.optimizer, step)
        state = replace(state, step=state.step + 1, converged=False, visits=state.visits + visits)
        if self._safeguard.step_blew_up(sums, optimizer.w):
            return self._retreat(state)
        share = (sums.loss + batch.rows * penalty) / self._problem.rows
        recent, blend = state.train_loss or 0.0, self._blend(state)
        return replace(
            state,
            optimizer=optimizer,
            model=state.model + blend * (optimizer.w - state.model)
            if self._spec.optimizer.average
            else optimizer.w,
            averaged=state.averaged + 1,
            epoch_objective=share + (state.epoch_objective if index else 0.0),
            train_loss=recent + blend * (sums.loss / batch.rows - recent),
        )

    def review(self, state: RunState) -> RunState:
        """Leave `model` at weights that are finite, no worse than zero, and near the best seen."""
        review, guard = self._safeguard.review(state.model), state.guard
        if self._safeguard.epoch_blew_up(review.objective, guard.best_objective):
            return self._retreat(state)
        if not review.beats_zero:
            # Noise alone can do this where there is little to learn, so the iterate goes on.
            return replace(state, model=guard.best)
        if review.objective <= guard.best_objective:
            guard = replace(guard, best=state.model, best_objective=review.objective)
        if self._safeguard.sees_all_rows:
            state = replace(state, train_loss=review.objective - self._problem.penalty(state.model))
        return replace(state, guard=guard)

    def end_epoch(self, state: RunState) -> RunState:
        state = self._adapt_step(self.review(state))
        tolerance = self._spec.tolerance
        if not tolerance or self._estimated_gradient_norm(state) > tolerance:
            return state
        # The estimate is free but stale; only the whole gradient at the model may stop the run.
        converged = self.gradient_norm(state.model) <= tolerance
        return replace(state, visits=state.visits + self._problem.rows, converged=converged)

    def gradient_norm(self, w: Array) -> float:
        """It costs a pass."""
        problem = self._problem
        _, gradient, loss = full_gradient(self._oracle, w, self.batches.batch_size)
        gradient += problem.penalty_gradient(w)
        return problem.gradient_norm(gradient, loss + problem.penalty(w))

    def _estimated_gradient_norm(self, state: RunState) -> float:
        gradient = state.optimizer.mean + self._problem.penalty_gradient(state.model)
        return self._problem.gradient_norm(gradient, state.guard.best_objective)

    def _estimated_rate(self, state: RunState) -> float:
        assert state.conditioning
        return self.conditioner.estimated_rate(state.conditioning, state.step < len(self.batches))

    def _blend(self, state: RunState) -> float:
        """The newest step's share of a tail average, which needs no knowledge of the run's end."""
        share = _TAIL / (state.averaged + _TAIL)
        if self._spec.optimizer.kind == "sgd":
            return share
        # Once variance reduction works, iterates older than an epoch only hold the average back.
        return min(1.0, max(share, _TAIL / len(self.batches)))

    def _adapt_step(self, state: RunState) -> RunState:
        """Shorten the step after an epoch that raised both objective and gradient, else recover."""
        if not self.conditioner.tuned or self._spec.optimizer.learning_rate:
            return state
        if state.averaged < len(self.batches):
            return state
        guard, now = state.guard, (state.epoch_objective, self._estimated_gradient_norm(state))
        before = guard.last_epoch
        if before and now[0] > before[0] * (1 + 1e-9) and now[1] > before[1]:
            guard = self._shortened(guard, _SHORTEN)
        elif before:
            guard = replace(guard, step_scale=min(guard.ceiling, guard.step_scale * _RECOVER))
        return replace(state, guard=replace(guard, last_epoch=now))

    def _shortened(self, guard: Guard, factor: float) -> Guard:
        # A rare heavy row escapes the smoothness sample but comes back every epoch, so a step
        # that failed stays barred. With whole batches no row escapes.
        ceiling = guard.step_scale * factor**0.5 if len(self.batches) > 1 else guard.ceiling
        return replace(guard, step_scale=guard.step_scale * factor, ceiling=ceiling)

    def _retreat(self, state: RunState) -> RunState:
        guard, rate = state.guard, self.learning_rate(state)
        assert state.conditioning and rate is not None
        # A rate given far too high drops to the estimate at once, rather than half by half.
        allowed = min(rate / 2, self._estimated_rate(state))
        guard = self._shortened(guard, allowed / rate if rate else 0.0)
        return replace(
            state,
            optimizer=self._optimizer.start(self._oracle, guard.best),
            model=guard.best,
            guard=replace(guard, last_epoch=None),
            averaged=0,
            warnings=tuple(dict.fromkeys([*state.warnings, RETREAT_WARNING])),
        )
