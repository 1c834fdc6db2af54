"""True measures of the objective, for telling progress from a blow-up."""

from typing import NamedTuple

import numpy as np

from promise.oracle.base import Oracle
from promise.oracle.shard import GradientSums
from promise.rows.blocks import Array
from promise.rows.sampling import Selection, first_rows

_SAMPLE_ROWS, _PASS_ROWS = 8192, 2**18
# A batch this many times worse than the null model is no bad luck.
_BATCH_BLOW_UP = 50
_EPOCH_BLOW_UP = 2


class Review(NamedTuple):
    objective: float
    beats_null: bool


class Safeguard:
    def __init__(self, oracle: Oracle, batch_size: int, is_validated: bool = False):
        self._oracle, self._objective = oracle, oracle.objective
        rows = self._objective.rows
        # A pass over many rows costs too much, if validation rows will judge the model anyway.
        self._settles_doubts = not is_validated or rows <= 2 * _PASS_ROWS
        self.sees_all_rows = rows <= max(_SAMPLE_ROWS, batch_size)
        size = rows if self.sees_all_rows else max(_SAMPLE_ROWS, rows // 256)
        self._sample = first_rows("train", size)

    def step_blew_up(self, sums: GradientSums, w: Array) -> bool:
        usual = len(self._objective.penalties) * self._objective.label_scale.null_loss
        ordinary = sums.null_loss + len(sums.scalars) * usual
        return not (sums.loss <= _BATCH_BLOW_UP * ordinary and np.isfinite(w).all())

    def epoch_blew_up(self, objective: float, best: float) -> bool:
        return not objective <= _EPOCH_BLOW_UP * best + self._objective.label_scale.negligible

    def objective(self, w: Array) -> float:
        """On the fixed sample."""
        return float(self._losses(self._sample, w)[0].mean() + self._objective.penalty(w))

    def review(self, w: Array) -> Review:
        """The objective on a fixed sample, and whether `w` is no worse than null on all rows."""
        penalty, rows = self._objective.penalty(w), self._objective.rows
        losses, gains = self._losses(self._sample, w)
        gain, doubt = gains.mean() - penalty, 5 * gains.std() / np.sqrt(len(gains))
        if abs(gain) < doubt and not self.sees_all_rows and self._settles_doubts:
            # One span each, since a worker holds a chunk for every span.
            spans = [(first, min(first + _PASS_ROWS, rows)) for first in range(0, rows, _PASS_ROWS)]
            sums = [self._losses(Selection("train", None, (span,)), w)[1].sum() for span in spans]
            gain = sum(sums) / rows - penalty
        return Review(float(losses.mean() + penalty), bool(gain >= 0))

    def _losses(self, selection: Selection, w: Array) -> tuple[Array, Array]:
        """Each row's loss, and how far that lies below its loss under the null model."""
        rows = self._oracle.evaluate(selection, w)
        losses = rows.weights * rows.losses.sum(axis=1)
        return losses, rows.weights * rows.null_losses.sum(axis=1) - losses
