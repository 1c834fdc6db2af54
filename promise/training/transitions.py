"""The transitions of a run: a step, the review that ends an epoch, and a retreat."""

from dataclasses import replace
from typing import cast

import numpy as np

from promise.optimizers import OPTIMIZERS, proximal
from promise.optimizers.base import Optimizer, StepContext, full_gradient
from promise.oracle.base import Oracle
from promise.planning.searches import has_stalled
from promise.planning.step_size import RECOVER, SHORTEN, StepSizePolicy
from promise.randomness import Purpose, key
from promise.rows.blocks import Array
from promise.rows.sampling import Batches, first_rows
from promise.training.safeguard import Safeguard
from promise.training.state import Fallback, Preconditioner, RunState

# The latest weights have seen the most rows, so a sample must prefer others by this factor.
_SAMPLE_NOISE = 1.002
RETREAT_WARNING = (
    "The loss blew up, so training went back to its last good weights and took smaller steps."
)


class Transitions:
    def __init__(self, policy: StepSizePolicy, oracle: Oracle):
        self._policy, self._plan = policy, policy.plan
        self._oracle, self._objective = oracle, oracle.objective
        smooth = OPTIMIZERS[self._plan.optimizer.kind]
        self._optimizer = smooth if self._objective.is_smooth else cast(Optimizer, proximal)
        self._batches = Batches(self._objective.rows, self._plan.optimizer.batch_size)
        self._safeguard = Safeguard(
            oracle, self._batches.batch_size, self._plan.validation_rows > 0
        )

    def start(self, given: Array | None) -> RunState:
        objective = self._objective
        w = null = objective.null_weights()
        if given is not None:
            w = objective.within_bounds(given)
        elif self._policy.starts_near_the_labels:
            w = objective.layout.of_weights(0.0, objective.label_scale.start)
        review = self._safeguard.review(w)
        if not review.beats_null and (w != null).any():
            return self.start(null)
        optimizer = self._optimizer.start(self._oracle, w)
        train_loss = review.objective - objective.penalty(w)
        return RunState(optimizer, w, Fallback(w, review.objective), train_loss=train_loss)

    def learning_rate(self, state: RunState, preconditioner: Preconditioner) -> float:
        estimated = self._policy.rate(preconditioner.smoothness, state.step)
        return state.fallback.step_scale * (self._plan.optimizer.learning_rate or estimated)

    def step(self, state: RunState, preconditioner: Preconditioner) -> RunState:
        assert preconditioner.inverse
        plan = self._plan
        epoch, index = divmod(state.step, len(self._batches))
        order = key(plan.seed, Purpose.EPOCH, epoch)
        batch = self._batches.select(order, index)
        if index + 1 < len(self._batches) and plan.optimizer.kind != "sgd":
            self._oracle.expect(self._batches.select(order, index + 1))
        context = StepContext(
            oracle=self._oracle,
            batches=self._batches,
            batch=batch,
            inverse=preconditioner.inverse,
            learning_rate=self.learning_rate(state, preconditioner),
            starts_epoch=index == 0,
            preconditioned=plan.preconditioner.kind != "none",
            unbiased_filling=self._policy.fills_table_unbiased,
            backtracks=self._policy.backtracks(state.step),
            number=state.step,
            seed=plan.seed,
        )
        penalty = self._objective.penalty(state.optimizer.w)
        optimizer, sums, visits = self._optimizer.step(state.optimizer, context)
        state = replace(state, step=state.step + 1, converged=False, visits=state.visits + visits)
        if self._safeguard.step_blew_up(sums, optimizer.w):
            return self._retreat(state)
        share = (sums.loss + batch.rows * penalty) / self._objective.rows
        recent, blend = state.train_loss or 0.0, self._policy.average_share(state.averaged)
        return replace(
            state,
            optimizer=optimizer,
            model=state.model + blend * (optimizer.w - state.model)
            if plan.optimizer.average
            else optimizer.w,
            averaged=state.averaged + 1,
            epoch_objective=share + (state.epoch_objective if index else 0.0),
            train_loss=recent + blend * (sums.loss / batch.rows - recent),
        )

    def review(self, state: RunState) -> RunState:
        """Leave `model` at weights that are finite, no worse than null, and near the best seen."""
        review, fallback = self._safeguard.review(state.model), state.fallback
        if self._safeguard.epoch_blew_up(review.objective, fallback.best_objective):
            return self._retreat(state)
        if not review.beats_null:
            # Noise alone can do this where there is little to learn, so the iterate goes on.
            return replace(state, model=fallback.best)
        if review.objective <= fallback.best_objective:
            fallback = replace(fallback, best=state.model, best_objective=review.objective)
        if self._safeguard.sees_all_rows:
            loss = review.objective - self._objective.penalty(state.model)
            state = replace(state, train_loss=loss)
        return replace(state, fallback=fallback)

    def cut_short(self, state: RunState) -> RunState:
        """A run that is out of time ends on its best weights so far, or on the best constant."""
        constant = self._objective.layout.of_weights(0.0, self._objective.constant)
        choices = state.model, state.fallback.best, constant
        objectives = np.nan_to_num([self._safeguard.objective(w) for w in choices], nan=np.inf)
        objectives[0] /= _SAMPLE_NOISE
        return replace(state, model=choices[int(objectives.argmin())])

    def end_epoch(self, state: RunState) -> RunState:
        state = self._validate(self._adapt_step(self.review(state)))
        tolerance = self._plan.tolerance
        if not tolerance or state.converged or self._estimated_gradient_norm(state) > tolerance:
            return state
        # The estimate is free but stale; only the whole gradient at the model may stop the run.
        converged = self.gradient_norm(state.model) <= tolerance
        return replace(state, visits=state.visits + self._objective.rows, converged=converged)

    def gradient_norm(self, w: Array) -> float:
        """It costs a pass."""
        objective = self._objective
        gradient, loss = full_gradient(self._oracle, w, self._batches.batch_size)
        return objective.gradient_norm(
            objective.subgradient(gradient, w), loss + objective.penalty(w)
        )

    def _validate(self, state: RunState) -> RunState:
        if not self._plan.validation_rows:
            return state
        held_out = first_rows("validation", self._plan.validation_rows)
        rows = self._oracle.evaluate(held_out, state.model)
        losses, before = tuple(rows.mean_losses().tolist()), state.validation_losses
        # An epoch that had to retreat says nothing of where the losses are heading.
        settled = bool(before) and state.averaged >= len(self._batches)
        stalled = settled and has_stalled(before, losses)
        return replace(state, validation_losses=losses, converged=stalled)

    def _estimated_gradient_norm(self, state: RunState) -> float:
        gradient = self._objective.subgradient(state.optimizer.mean, state.model)
        return self._objective.gradient_norm(gradient, state.fallback.best_objective)

    def _adapt_step(self, state: RunState) -> RunState:
        """Shorten the step after an epoch that raised both objective and gradient, else recover."""
        if not self._policy.adapts_step or self._plan.optimizer.learning_rate:
            return state
        if state.averaged < len(self._batches):
            return state
        fallback, before = state.fallback, state.fallback.last_epoch
        now = state.epoch_objective, self._estimated_gradient_norm(state)
        if before and now[0] > before[0] * (1 + 1e-9) and now[1] > before[1]:
            fallback = self._shortened(fallback, SHORTEN)
        elif before:
            recovered = min(fallback.ceiling, fallback.step_scale * RECOVER)
            fallback = replace(fallback, step_scale=recovered)
        return replace(state, fallback=replace(fallback, last_epoch=now))

    def _shortened(self, fallback: Fallback, factor: float) -> Fallback:
        # A rare heavy row escapes the smoothness sample but comes back every epoch, so a step
        # that failed stays barred. With whole batches no row escapes.
        scale = fallback.step_scale
        ceiling = scale * factor**0.5 if len(self._batches) > 1 else fallback.ceiling
        return replace(fallback, step_scale=scale * factor, ceiling=ceiling)

    def _retreat(self, state: RunState) -> RunState:
        assert state.preconditioner, "only a step can blow up"
        rate = self.learning_rate(state, state.preconditioner)
        # A rate given far too high drops to the estimate at once, rather than half by half.
        allowed = min(rate / 2, self._policy.rate(state.preconditioner.smoothness, state.step))
        fallback = self._shortened(state.fallback, allowed / rate if rate else 0.0)
        return replace(
            state,
            optimizer=self._optimizer.start(self._oracle, fallback.best),
            model=fallback.best,
            fallback=replace(fallback, last_epoch=None),
            averaged=0,
            warnings=tuple(dict.fromkeys([*state.warnings, RETREAT_WARNING])),
        )
