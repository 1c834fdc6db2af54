"""The one training loop."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from promise.blas import OneBlasThread
from promise.contract.errors import PromiseError
from promise.contract.records import Point
from promise.oracle.base import Oracle
from promise.planning.plan import Plan
from promise.planning.step_size import builds_with_threads, step_size_policy
from promise.rows.blocks import Array
from promise.training.clock import Clock
from promise.training.curve import Curve
from promise.training.observer import Interrupted, Observer
from promise.training.saver import Saver
from promise.training.schedule import PreconditionerSchedule
from promise.training.state import Preconditioner, RunState
from promise.training.transitions import Transitions


class Trained(NamedTuple):
    """`plan` has the rho that the run chose."""

    state: RunState
    plan: Plan
    stop_reason: str


class Run:
    """Drives a plan to its end. `on_step` sees each state, for diagnostics."""

    def __init__(
        self,
        plan: Plan,
        oracle: Oracle,
        observer: Observer,
        saver: Saver | None = None,
        clock: Clock | None = None,
        on_step: Callable[[RunState], None] = lambda state: None,
    ):
        self._plan, self._observer = plan, observer
        self._saver, self._clock, self._on_step = saver, clock or Clock(), on_step
        policy = step_size_policy(plan)
        self._transitions = Transitions(policy, oracle)
        self._schedule = PreconditionerSchedule(policy, oracle)
        self._steps = plan.steps_per_epoch
        self._curve = Curve(oracle, self._steps, self._clock)
        self._one_thread = OneBlasThread()
        self._warned: set[str] = set()
        self._measured: Array | None = None

    def train(self, start: Array | None = None) -> Trained:
        # Idle BLAS threads spin, and would take the cores from the workers at every step.
        with self._one_thread, np.errstate(over="ignore", invalid="ignore"):
            state, stop_reason = self._loop(self._first_state(start))
            if stop_reason == "max_epochs" and not self._plan.validation_rows:
                stop_reason = self._judge_at_the_cap(state)
        if stop_reason == "max_seconds":
            self._warn("Stopped at max_seconds. On a server, resuming with more epochs goes on.")
        return Trained(state, self._plan, stop_reason)

    def _judge_at_the_cap(self, state: RunState) -> str:
        norm, plan = self._transitions.gradient_norm(state.model), self._plan
        if norm <= plan.tolerance:
            return "converged"
        self._warn(
            f"Stopped at the cap of {plan.epochs} epochs before converging: the gradient "
            f"norm is {norm:.1e}, against a tolerance of {plan.tolerance:g}. Try more "
            "epochs or a larger l2, and look for far outliers in the data."
        )
        return "max_epochs"

    def _first_state(self, start: Array | None) -> RunState:
        self._observer.planned(self._plan)
        state = self._saver.resume(self._clock, self._warn) if self._saver else None
        if state is None:
            return self._transitions.start(start)
        self._curve.start_at(state)
        self._publish_rho(state.preconditioner)
        return state

    def _loop(self, state: RunState) -> tuple[RunState, str]:
        try:
            while True:
                state = self._settle(state)
                self._on_step(state)
                self._observer.stepped(state.step / self._steps)
                if stop_reason := self._stop_reason(state):
                    self._save(state.without_inverse())
                    return self._close(state), stop_reason
                if self._observer.should_stop():
                    raise Interrupted
                ends_epoch = state.step % self._steps == 0
                if self._saver and state.step and self._saver.is_due(self._clock, ends_epoch):
                    self._save(state)
                preconditioner = self._preconditioner(state)
                state = replace(state, preconditioner=preconditioner)
                with self._clock.timing("steps"):
                    state = self._transitions.step(state, preconditioner)
        except Interrupted:
            self._save(state)
            raise

    def _settle(self, state: RunState) -> RunState:
        """The reviews and the point that follow a step."""
        if state.settled_step < state.step:
            ends_epoch = state.step > 0 and state.step % self._steps == 0
            if ends_epoch:
                state = self._transitions.end_epoch(state)
                last = bool(self._limit_reached(state))
                if not last and self._is_late(state):
                    state, last = self._transitions.cut_short(state), True
                state = self._report(state, all_rows=last)
            elif self._curve.is_due(state.step) and not self._is_late(state):
                state = self._report(state, all_rows=False)
        for warning in state.warnings:
            self._warn(warning)
        return replace(state, settled_step=state.step)

    def _close(self, state: RunState) -> RunState:
        """A run that time cut short still ends on a reviewed model and on all the test rows."""
        if state.step % self._steps == 0:
            return state
        state = self._transitions.cut_short(self._transitions.review(state))
        for warning in state.warnings:
            self._warn(warning)
        return self._report(state, all_rows=True)

    def _report(self, state: RunState, all_rows: bool) -> RunState:
        current = state.preconditioner
        rate = self._transitions.learning_rate(state, current) if current else None
        point = self._curve.measure(state, rate, all_rows)
        self._observer.point(point)
        self._measured = state.model
        return replace(state, last_point=point.model_dump())

    def _preconditioner(self, state: RunState) -> Preconditioner:
        current = state.preconditioner
        if current and not self._schedule.is_due(current, state.step):
            return current
        threads = self._one_thread.lifted() if builds_with_threads(self._plan) else nullcontext()
        with self._clock.timing("preconditioner"), threads:
            try:
                fresh = self._schedule.refresh(current, state.step, state.optimizer.w)
            except (FloatingPointError, np.linalg.LinAlgError) as error:
                raise PromiseError(
                    'The Hessian overflowed. Use "scaling": "standard".', field="scaling"
                ) from error
        self._publish_rho(fresh)
        return fresh

    def _publish_rho(self, preconditioner: Preconditioner | None) -> None:
        options = self._plan.preconditioner
        if options.rho is None and preconditioner and preconditioner.rho:
            options = replace(options, rho=preconditioner.rho)
            self._plan = replace(self._plan, preconditioner=options)
            self._observer.planned(self._plan)

    def _limit_reached(self, state: RunState) -> str | None:
        if state.converged and self._plan.tolerance:
            return "converged"
        if state.step >= self._plan.epochs * self._steps:
            return "max_epochs" if self._plan.tolerance else "epochs"
        return None

    def _stop_reason(self, state: RunState) -> str | None:
        if reason := self._limit_reached(state):
            return reason
        if not self._is_late(state):
            return None
        # A step that has had a point on some of the test rows cannot take the closing one too.
        point = Point.model_validate(state.last_point)
        closed = state.step % self._steps == 0 and point.test_rows == self._curve.test_rows
        return "max_seconds" if closed or point.step < state.step else None

    def _is_late(self, state: RunState) -> bool:
        limit = self._plan.max_seconds
        return limit is not None and state.step > 0 and self._clock.seconds >= limit

    def _save(self, state: RunState) -> None:
        if self._saver:
            self._saver.save(state, self._clock, self._measured)

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self._observer.warning(message)
