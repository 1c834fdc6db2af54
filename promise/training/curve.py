"""When a run measures a point, and what goes into it."""

import math

from promise.contract.records import Point
from promise.oracle.base import Oracle
from promise.oracle.shard import Evaluation
from promise.rows.blocks import Array
from promise.rows.sampling import first_rows
from promise.training.clock import Clock
from promise.training.state import RunState

_POINTS_PER_EPOCH = 16
_ROWS_PER_POINT = 16_384
# On many rows, an epoch's points together cost under 2% of it.
_TRAIN_ROWS_PER_TEST_ROW = 1024
_LEAST_TEST_ROWS = 8192
# So that a worker's memory does not grow with the test rows.
_TEST_ROWS_AT_ONCE = 2**16


class Curve:
    """Points fall on steps, never on times, so a resumed run makes the very same ones.

    All are measured on the same first test rows, so the curve has no notches. Only a run's last
    point, which is its result, takes all of them.
    """

    def __init__(self, oracle: Oracle, steps_per_epoch: int, clock: Clock):
        self._oracle, self._steps, self._clock = oracle, steps_per_epoch, clock
        self._rows = oracle.objective.rows
        self.test_rows = oracle.rows("test")
        self._visits, self._step_seconds = 0, 0.0

    def start_at(self, state: RunState) -> None:
        self._visits, self._step_seconds = state.visits, self._clock.spent["steps"]

    def is_due(self, step: int) -> bool:
        points = _POINTS_PER_EPOCH
        if step > self._steps:
            points = min(points, max(1, self._rows // _ROWS_PER_POINT))
        return step * points // self._steps > (step - 1) * points // self._steps

    def measure(self, state: RunState, learning_rate: float | None, all_rows: bool) -> Point:
        enough = max(_LEAST_TEST_ROWS, self._rows // _TRAIN_ROWS_PER_TEST_ROW)
        test_rows = self.test_rows if all_rows else min(self.test_rows, enough)
        metrics = self._test_metrics(test_rows, state.model) if test_rows else {}
        if state.validation_losses and state.step % self._steps == 0:
            metrics["validation_loss"] = min(state.validation_losses)
        if state.train_loss is not None:
            metrics["train_loss"] = state.train_loss
        spent = self._clock.spent
        seconds = spent["steps"] - self._step_seconds
        rows_per_second = (state.visits - self._visits) / seconds if seconds else 0.0
        self.start_at(state)
        return Point(
            seq=Point.model_validate(state.last_point).seq + 1 if state.last_point else 1,
            step=state.step,
            epoch=state.step / self._steps,
            passes=state.visits / self._rows,
            seconds=self._clock.seconds,
            rows_per_second=rows_per_second,
            learning_rate=learning_rate,
            test_rows=test_rows,
            preconditioner_seconds=spent["preconditioner"],
            checkpoint_seconds=spent["checkpoint"],
            **{name: float(value) for name, value in metrics.items() if math.isfinite(value)},
        )

    def _test_metrics(self, count: int, w: Array) -> dict[str, float]:
        parts = first_rows("test", count).divide(-(-count // _TEST_ROWS_AT_ONCE))
        rows = Evaluation.joined(self._oracle.evaluate(part, w) for part in parts)
        if not rows.weights.sum() > 0:
            return {}
        metrics = self._oracle.objective.loss.metrics(rows.verdicts, rows.targets, rows.weights)
        metrics["loss"] = rows.mean_losses()[0]
        return {f"test_{name}": value for name, value in metrics.items()}
