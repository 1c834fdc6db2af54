"""The one training loop."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import ThreadpoolController

from promise.contract.errors import InputError, PromiseError
from promise.contract.jobs import TrainingSpec
from promise.contract.records import Point
from promise.data.rows import Array
from promise.data.schema import Schema
from promise.data.source import RowSource
from promise.model.fitted import Model
from promise.oracle.base import LocalOracle, Oracle
from promise.oracle.problem import Problem
from promise.planning.resolve import resolve
from promise.training.checkpoint import Checkpoints
from promise.training.clock import Clock
from promise.training.curve import Curve
from promise.training.observer import Interrupted, Observer
from promise.training.state import RunState
from promise.training.stepper import Stepper

# Short epochs skip checkpoints until saving would be no more than this share of the time.
_CHECKPOINT_SHARE = 0.02


@dataclass(frozen=True)
class Outcome:
    model: Model
    resolved: TrainingSpec
    stop_reason: str
    result: Point
    warnings: list[str]


def train(
    spec: TrainingSpec,
    source: RowSource,
    *,
    schema: Schema | None = None,
    observer: Observer | None = None,
    warm_start: Model | None = None,
) -> Outcome:
    """Resolve `spec` and train in this process."""
    if schema is None:
        labels = source.summary.labels
        schema = Schema.plain(source.summary.columns, list(labels) if len(labels) <= 2 else None)
    spec = resolve(spec, source, schema=schema)
    problem = Problem.build(spec, source)
    with closing(LocalOracle(problem, source)) as oracle:
        run = Run(spec, oracle, observer or Observer())
        return run.finish(schema, None if warm_start is None else _weights_of(warm_start, problem))


class Run:
    """Drives a resolved spec to its end. `on_step` sees each state, for diagnostics."""

    def __init__(
        self,
        spec: TrainingSpec,
        oracle: Oracle,
        observer: Observer,
        checkpoints: Checkpoints | None = None,
        clock: Clock | None = None,
        on_step: Callable[[RunState], None] = lambda state: None,
    ):
        self._spec, self._problem, self._observer = spec, oracle.problem, observer
        self._checkpoints, self._clock, self._on_step = checkpoints, clock or Clock(), on_step
        self._stepper = Stepper(spec, oracle)
        self._steps = len(self._stepper.batches)
        self._curve = Curve(oracle, self._steps, self._clock)
        self._blas = ThreadpoolController().select(user_api="blas")
        self._all_threads = max((pool["num_threads"] for pool in self._blas.info()), default=1)
        self._warnings: list[str] = []
        self._saved_at, self._save_seconds = self._clock.seconds, 0.0

    def finish(self, schema: Schema, start: Array | None = None) -> Outcome:
        # Idle BLAS threads spin, and would take the cores from the workers at every step.
        with self._blas.limit(limits=1), np.errstate(over="ignore", invalid="ignore"):
            state, stop_reason = self._loop(self._first_state(start))
            if stop_reason == "max_epochs":
                stop_reason = self._judge_at_the_cap(state)
        if stop_reason == "max_seconds":
            self._warn("Stopped at max_seconds. On a server, resuming with more epochs goes on.")
        if not state.model[:-1].any() and stop_reason != "converged":
            self._warn("No step improved on the start, so every coefficient is zero.")
        problem, result = self._problem, Point.model_validate(state.last_point)
        coef, intercept = problem.split(state.model)
        model = Model(problem.loss, coef, intercept, problem.scaling, problem.features, schema)
        return Outcome(model, self._spec, stop_reason, result, self._warnings)

    def _judge_at_the_cap(self, state: RunState) -> str:
        assert self._spec.tolerance
        norm = self._stepper.gradient_norm(state.model)
        if norm <= self._spec.tolerance:
            return "converged"
        self._warn(
            f"Stopped at the cap of {self._spec.epochs} epochs before converging: the gradient "
            f"norm is {norm:.1e}, against a tolerance of {self._spec.tolerance:g}. Try more "
            "epochs or a larger l2, and look for far outliers in the data."
        )
        return "max_epochs"

    def _first_state(self, start: Array | None) -> RunState:
        self._observer.resolved(self._spec)
        if self._checkpoints:
            state, spent, damaged = self._checkpoints.restore()
            for name in damaged:
                before = f"step {state.step}" if state else "the start"
                self._warn(f"Checkpoint {name} is damaged; training went back to {before}.")
            if state:
                self._clock.continue_from(spent)
                self._curve.start_at(state)
                self._saved_at = self._clock.seconds
                self._publish_rho(state)
                return state
        return self._stepper.start(start)

    def _loop(self, state: RunState) -> tuple[RunState, str]:
        try:
            while True:
                state = self._settle(state)
                self._on_step(state)
                if stop_reason := self._stop_reason(state):
                    self._save(state)
                    return self._close(state), stop_reason
                if self._observer.should_stop():
                    raise Interrupted
                if self._checkpoint_is_due(state):
                    self._save(state)
                state = self._condition(state)
                with self._clock.timing("steps"):
                    state = self._stepper.step(state)
        except Interrupted:
            self._save(state)
            raise

    def _settle(self, state: RunState) -> RunState:
        """The reviews and the point that follow a step."""
        if state.settled_step < state.step:
            ends_epoch = state.step > 0 and state.step % self._steps == 0
            if ends_epoch:
                state = self._stepper.end_epoch(state)
            if self._curve.is_due(state.step) and (ends_epoch or not self._is_late(state)):
                state = self._report(state, all_rows=state.step % self._steps == 0)
        for warning in state.warnings:
            self._warn(warning)
        return replace(state, settled_step=state.step)

    def _close(self, state: RunState) -> RunState:
        """A run that time cut short still ends on a reviewed model and on all the test rows."""
        if state.step % self._steps == 0:
            return state
        state = self._stepper.review(state)
        for warning in state.warnings:
            self._warn(warning)
        return self._report(state, all_rows=True)

    def _report(self, state: RunState, all_rows: bool) -> RunState:
        point = self._curve.measure(state, self._stepper.learning_rate(state), all_rows)
        self._observer.point(point)
        return replace(state, last_point=point.model_dump())

    def _condition(self, state: RunState) -> RunState:
        conditioner = self._stepper.conditioner
        if not conditioner.is_due(state.conditioning, state.step):
            return state
        with self._clock.timing("preconditioner"), self._blas.limit(limits=self._all_threads):
            try:
                fresh = conditioner.refresh(state.conditioning, state.step, state.optimizer.w)
            except (FloatingPointError, np.linalg.LinAlgError) as error:
                raise PromiseError(
                    'The Hessian overflowed. Use "scaling": "standard".', field="scaling"
                ) from error
        state = replace(state, conditioning=fresh)
        self._publish_rho(state)
        return state

    def _publish_rho(self, state: RunState) -> None:
        options = self._spec.preconditioner
        if options.rho is None and state.conditioning and state.conditioning.rho:
            options = options.model_copy(update={"rho": state.conditioning.rho})
            self._spec = self._spec.model_copy(update={"preconditioner": options})
            self._observer.resolved(self._spec)

    def _stop_reason(self, state: RunState) -> str | None:
        assert self._spec.epochs
        if state.converged and self._spec.tolerance:
            return "converged"
        if state.step >= self._spec.epochs * self._steps:
            return "max_epochs" if self._spec.tolerance else "epochs"
        # A step that has had its part-way point cannot take the closing one too.
        measured = state.last_point is not None and state.last_point["step"] == state.step
        if self._is_late(state) and (state.step % self._steps == 0 or not measured):
            return "max_seconds"
        return None

    def _is_late(self, state: RunState) -> bool:
        limit = self._spec.max_seconds
        return limit is not None and state.step > 0 and self._clock.seconds >= limit

    def _checkpoint_is_due(self, state: RunState) -> bool:
        if self._checkpoints is None or state.step == 0:
            return False
        waited = self._clock.seconds - self._saved_at
        if state.step % self._steps == 0 and waited * _CHECKPOINT_SHARE >= self._save_seconds:
            return True
        return waited >= self._checkpoints.interval

    def _save(self, state: RunState) -> None:
        if self._checkpoints is None:
            return
        began = self._clock.seconds
        with self._clock.timing("checkpoint"):
            self._checkpoints.save(state, self._clock.readings())
        self._saved_at = self._clock.seconds
        self._save_seconds = self._saved_at - began

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.append(message)
            self._observer.warning(message)


def _weights_of(model: Model, problem: Problem) -> Array:
    if len(model.coef) != problem.features.count:
        raise InputError(
            f"The model to start from has {len(model.coef)} features, but this run has "
            f"{problem.features.count}.",
            field="warm_start",
        )
    coef, intercept = model.coef, model.intercept
    if problem.features.kind == model.features.kind == "linear":
        coef, intercept = model.in_input_units()
        coef, intercept = (
            coef / problem.scaling.scale,
            intercept + float(coef @ problem.scaling.shift),
        )
    return np.append(coef, intercept / problem.intercept_scale if problem.intercept_scale else 0.0)
