"""What the Poisson, gamma and Tweedie losses share: a mean of exp(margin), and a power."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from promise.contract.errors import InputError
from promise.contract.jobs import TrainingSpec
from promise.encoding.schema import Schema
from promise.losses.base import LabelScale, Loss, root_mean_square
from promise.rows.blocks import Array, Rows
from promise.rows.summary import Summary


@dataclass(frozen=True)
class LogLink(Loss):
    """Half the deviance of a label whose variance is its mean mu = exp(m) to the `power`."""

    power: float

    @classmethod
    def for_labels(cls, spec: TrainingSpec, summary: Summary, schema: Schema) -> Loss:
        loss = super().for_labels(spec, summary, schema)
        assert isinstance(loss, LogLink)
        lowest, takes_zero = summary.label_min, loss.power < 2
        if lowest < 0 or (lowest == 0 and not takes_zero):
            place = f" ({schema.lowest_label_at})" if schema.lowest_label_at else ""
            need = "of 0 or more" if takes_zero else "above 0"
            other = "squared" if lowest < 0 else "tweedie"
            problem = f'{need}, but there is {lowest:g}{place}. Mend it, or set "loss": "{other}"'
        elif not summary.label_mean > 0:
            problem = "above 0 in some training rows, but all are 0"
        else:
            return loss
        raise InputError(
            f"The {cls.kind} loss needs labels {problem}.", code="bad_labels", field="loss"
        )

    @property
    def kernel_parameter(self) -> float:
        return self.power

    def value(self, margins: Array, targets: Array) -> Array:
        """In terms of log(mu / y), which keeps it exact near a perfect fit and at any power."""
        rise, fall = 2 - self.power, 1 - self.power
        positive = targets > 0
        y = np.where(positive, targets, 1.0)
        excess = margins - np.log(y)
        deviance = y**rise * (_growth(rise, excess) - _growth(fall, excess))
        if positive.all():
            return deviance
        return np.where(positive, deviance, np.exp(rise * margins) / rise)

    def derivative(self, margins: Array, targets: Array) -> Array:
        rise, fall = 2 - self.power, 1 - self.power
        return np.exp(rise * margins) - targets * np.exp(fall * margins)

    def curvature(self, margins: Array, targets: Array) -> Array:
        rise, fall = 2 - self.power, 1 - self.power
        return rise * np.exp(rise * margins) - fall * targets * np.exp(fall * margins)

    @staticmethod
    def kernel_piece(
        margins: Any, targets: Any, gradients: Any, outputs: int, setting: float
    ) -> None:
        rise, fall = 2 - setting, 1 - setting
        gradients[0] = math.exp(rise * margins[0]) - targets[0] * math.exp(fall * margins[0])

    def scale(self, summary: Summary, sample: Rows, resolution: float) -> LabelScale:
        """A margin of zero means a mean of 1, whatever the unit, so the null model is the mean."""
        offset = np.zeros(len(sample)) if sample.offset is None else sample.offset.ravel()
        highest = float(offset.max())
        start = math.log(summary.label_mean / np.exp(offset - highest).mean()) - highest
        null_loss = float(self.value(start + offset[:, None], self.targets(sample.y)).mean())
        curvature = summary.label_mean ** (2 - self.power)
        negligible = resolution * null_loss + 1e-14 * curvature
        return LabelScale(start, start, null_loss, curvature, negligible)

    def metrics(self, verdicts: Array, targets: Array, weights: Array) -> dict[str, float]:
        return {"rmse": root_mean_square(np.exp(verdicts) - targets, weights)}

    def predictions(self, margins: Array) -> Array:
        # Beyond this a mean is infinite, which no reply or file could carry.
        return np.exp(np.minimum(margins, 700.0))


def _growth(rate: float, x: Array) -> Array:
    """(exp(rate x) - 1) / rate, and its limit at a rate of zero."""
    return np.expm1(rate * x) / rate if rate else x
