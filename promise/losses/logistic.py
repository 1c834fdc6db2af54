"""The logistic loss. With more than two classes it is the softmax loss."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from promise.contract.errors import InputError
from promise.contract.jobs import TrainingSpec
from promise.encoding.schema import Schema
from promise.losses.base import LabelScale, Loss
from promise.losses.softmax import Softmax
from promise.rows.blocks import Array, Rows
from promise.rows.labels import MAX_CLASSES
from promise.rows.summary import Summary


@dataclass(frozen=True)
class Logistic(Loss):
    """log(1 + exp(-y m)), where y is +1 for the label `positive` and otherwise -1."""

    kind = "logistic"
    classifies = True
    overshoots = False

    positive: float = 1.0

    @classmethod
    def for_labels(cls, spec: TrainingSpec, summary: Summary, schema: Schema) -> Loss:
        labels = summary.labels
        if len(labels) == 1:
            classes = schema.classes
            words = classes if classes and isinstance(classes[0], str | bool) else None
            only = words[min(int(labels[0]), len(words) - 1)] if words else f"{labels[0]:.10g}"
            raise _refusal(f"two classes, but the training rows have only one class: {only}.")
        if len(labels) > 2 and not schema.classes:
            raise _refusal(_why_not_classes(labels, schema))
        if np.count_nonzero(summary.label_weights) < 2:
            raise _refusal("two classes, but all the rows of one have a weight of zero.")
        return cls(labels[1]) if len(labels) == 2 else Softmax.of_labels(summary)

    @classmethod
    def restored(cls, saved: dict[str, Any], outputs: int) -> Loss:
        return cls() if outputs == 1 else Softmax(tuple(range(outputs)))

    def targets(self, y: Array) -> Array:
        return np.where(y >= self.positive, 1.0, -1.0)[:, None]

    def value(self, margins: Array, targets: Array) -> Array:
        return np.maximum(-targets * margins, 0) + np.log1p(np.exp(-np.abs(margins)))

    def derivative(self, margins: Array, targets: Array) -> Array:
        return -targets * expit(-targets * margins)

    def curvature(self, margins: Array, targets: Array) -> Array:
        odds = np.exp(-np.abs(margins))
        return odds / (1 + odds) ** 2

    def gradients_and_hessians(self, margins: Array, targets: Array) -> tuple[Array, Array]:
        wrong = 1 / (1 + np.exp(np.minimum(targets * margins, 700)))
        return -targets * wrong, wrong * (1 - wrong)

    @staticmethod
    def kernel_piece(
        margins: Any, targets: Any, gradients: Any, outputs: int, setting: float
    ) -> None:
        gradients[0] = -targets[0] / (1 + math.exp(targets[0] * margins[0]))

    def scale(self, summary: Summary, sample: Rows, resolution: float) -> LabelScale:
        return LabelScale(start=0.0, null=0.0, null_loss=math.log(2), curvature=0.25)

    def metrics(self, verdicts: Array, targets: Array, weights: Array) -> dict[str, float]:
        positive = targets > 0
        return {
            "accuracy": weights @ ((verdicts > 0) == positive) / weights.sum(),
            "auc": auc(verdicts, positive, weights),
        }

    def predictions(self, margins: Array) -> Array:
        return (margins > 0).astype(np.intp)

    def probabilities(self, margins: Array) -> Array:
        return expit(margins)


def auc(margins: Array, positive: Array, weights: Array) -> float:
    """The chance that a positive row outranks a negative one; a tie counts half."""
    _, level = np.unique(margins, return_inverse=True)
    positives = np.bincount(level, weights * positive)
    negatives = np.bincount(level, weights * ~positive)
    pairs = positives.sum() * negatives.sum()
    return positives @ (np.cumsum(negatives) - negatives / 2) / pairs if pairs else np.nan


def _why_not_classes(labels: tuple[float, ...], schema: Schema) -> str:
    fraction = next((label for label in labels if not label.is_integer()), None)
    found = f"more than {MAX_CLASSES:,} labels" if fraction is None else f"labels like {fraction:g}"
    position = schema.label_position
    doubt = f"The label is column {position}, counting from 0; if that is wrong, give `label`. "
    return (
        f"classes, but there are {found}. {'' if position is None else doubt}"
        'For a regression, set "loss": "squared".'
    )


def _refusal(need: str) -> InputError:
    return InputError(f"Logistic loss needs {need}", code="bad_labels", field="loss")
