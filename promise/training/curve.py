"""When a run measures a point, and what goes into it."""

import math

from promise.contract.records import Point
from promise.data.sampling import first_rows
from promise.metrics import score
from promise.oracle.base import Oracle
from promise.training.clock import Clock
from promise.training.state import RunState

_POINTS_PER_EPOCH = 16
_ROWS_PER_POINT = 16_384
# Points inside an epoch together cost under 2% of it.
_TRAIN_ROWS_PER_TEST_ROW = 1024
_LEAST_TEST_ROWS = 4096


class Curve:
    """Points fall on steps, never on times, so a resumed run makes the very same ones."""

    def __init__(self, oracle: Oracle, steps_per_epoch: int, clock: Clock):
        self._oracle, self._steps, self._clock = oracle, steps_per_epoch, clock
        self._rows = oracle.problem.rows
        self._visits, self._step_seconds = 0, 0.0

    def start_at(self, state: RunState) -> None:
        self._visits, self._step_seconds = state.visits, self._clock.spent["steps"]

    def is_due(self, step: int) -> bool:
        points = _POINTS_PER_EPOCH
        if step > self._steps:
            points = min(points, max(1, self._rows // _ROWS_PER_POINT))
        return step * points // self._steps > (step - 1) * points // self._steps

    def measure(self, state: RunState, learning_rate: float | None, all_rows: bool) -> Point:
        test_rows = self._oracle.test_rows
        if not all_rows:
            test_rows = min(
                test_rows, max(_LEAST_TEST_ROWS, self._rows // _TRAIN_ROWS_PER_TEST_ROW)
            )
        metrics = {}
        if test_rows:
            metrics = score(*self._oracle.margins(first_rows("test", test_rows), state.model))
        spent = self._clock.spent
        seconds = spent["steps"] - self._step_seconds
        rows_per_second = (state.visits - self._visits) / seconds if seconds else 0.0
        self.start_at(state)
        train_loss = state.train_loss
        return Point(
            seq=Point.model_validate(state.last_point).seq + 1 if state.last_point else 1,
            step=state.step,
            epoch=state.step / self._steps,
            passes=state.visits / self._rows,
            seconds=self._clock.seconds,
            rows_per_second=rows_per_second,
            train_loss=train_loss if train_loss is not None and math.isfinite(train_loss) else None,
            learning_rate=learning_rate,
            test_rows=test_rows,
            preconditioner_seconds=spent["preconditioner"],
            checkpoint_seconds=spent["checkpoint"],
            **metrics,
        )
