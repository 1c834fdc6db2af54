"""What a loss brings: its formulas, its piece of the kernel, its metrics and its settings.

Throughout, `margins` is (rows, columns) and `targets` is (rows, 1). The columns are one or more
candidate models side by side, each with the loss's `outputs` margins.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from promise.columns.cells import listed
from promise.contract.errors import InputError
from promise.contract.jobs import TrainingSpec
from promise.encoding.schema import Schema
from promise.rows.blocks import Array, Rows
from promise.rows.summary import Summary


@dataclass(frozen=True)
class RowFunction(ABC):
    """A function of a row's margins, as far as the gradient primitive needs it."""

    @property
    def outputs(self) -> int:
        return 1

    @property
    def kernel_parameter(self) -> float:
        return 0.0

    @abstractmethod
    def derivative(self, margins: Array, targets: Array) -> Array: ...

    @staticmethod
    @abstractmethod
    def kernel_piece(
        margins: Any, targets: Any, gradients: Any, outputs: int, setting: float
    ) -> None:
        """`derivative` for one row and one candidate. It is compiled, so it uses only `math`."""


@dataclass(frozen=True)
class Quadratic(RowFunction):
    """sum c m^2 / 2, with curvatures c for targets. Its gradient is a Hessian product."""

    def derivative(self, margins: Array, targets: Array) -> Array:
        return targets * margins

    @staticmethod
    def kernel_piece(
        margins: Any, targets: Any, gradients: Any, outputs: int, setting: float
    ) -> None:
        gradients[0] = targets[0] * margins[0]

    def diagonal(self, curvatures: Array) -> Array:
        return curvatures


class Labels(NamedTuple):
    """What turns a row's margins into its scalars: weight * function'(margins, target)."""

    function: RowFunction
    targets: Array
    weights: Array

    def at(self, which: slice | Array) -> "Labels":
        return Labels(self.function, self.targets[which], self.weights[which])


class LabelScale(NamedTuple):
    """The sizes that a run's measures are relative to.

    `start` is a good first intercept. The model with no coefficients and the intercept `null`
    is what a run must beat, and `null_loss` is its mean loss. `curvature` is a row's usual or
    largest, and `negligible` an objective that rounding cannot tell from a perfect fit.
    """

    start: float
    null: float
    null_loss: float
    curvature: float
    negligible: float = 1e-12


@dataclass(frozen=True)
class Loss(RowFunction):
    kind: ClassVar[str]
    # The fields of a request that only this loss takes. They are saved with a model.
    settings: ClassVar[tuple[str, ...]] = ()
    classifies: ClassVar[bool] = False
    has_constant_curvature: ClassVar[bool] = False
    # Whether a full Newton step can land far beyond the optimum.
    overshoots: ClassVar[bool] = True

    @classmethod
    def for_labels(cls, spec: TrainingSpec, summary: Summary, schema: Schema) -> "Loss":
        """The loss that `spec` asks for, or the reason why these labels cannot have it."""
        if schema.has_word_labels:
            labels = listed(schema.classes or ())
            message = f'loss "{cls.kind}" needs numbers, but the labels are {labels}.'
            raise InputError(message, field="loss")
        given = {name: getattr(spec, name) for name in cls.settings}
        return cls(**{name: value for name, value in given.items() if value is not None})

    @classmethod
    def restored(cls, saved: dict[str, Any], outputs: int) -> "Loss":
        return cls(**{name: saved[name] for name in cls.settings})

    def saved(self) -> dict[str, Any]:
        return {"loss": self.kind, **{name: getattr(self, name) for name in self.settings}}

    def targets(self, y: Array) -> Array:
        return y[:, None]

    @abstractmethod
    def value(self, margins: Array, targets: Array) -> Array:
        """(rows, candidates)."""

    @abstractmethod
    def curvature(self, margins: Array, targets: Array) -> Array:
        """(rows, columns): the targets with which `quadratic` has this loss's Hessian."""

    def gradients_and_hessians(self, margins: Array, targets: Array) -> tuple[Array, Array]:
        """The derivative, and the Hessian's diagonal."""
        return self.derivative(margins, targets), self.curvature(margins, targets)

    @property
    def quadratic(self) -> Quadratic:
        return Quadratic()

    @abstractmethod
    def scale(self, summary: Summary, sample: Rows, resolution: float) -> LabelScale:
        """`resolution` is the share of the labels' variance that rounding hides."""

    def best_constant(self, summary: Summary, scale: LabelScale) -> Array:
        """The margins with the lowest training loss. Those of classes ignore any offsets."""
        if not self.classifies:
            return np.full(1, scale.start)
        # A class that only test rows have counts as half a row.
        logs = np.log(np.maximum(summary.label_weights, 0.5 * summary.total_weight / summary.rows))
        return np.diff(logs) if self.outputs == 1 else logs - logs.mean()

    def verdicts(self, margins: Array) -> Array:
        """One number a row, which is all that `metrics` needs of one candidate's margins."""
        return margins[:, 0]

    @abstractmethod
    def metrics(self, verdicts: Array, targets: Array, weights: Array) -> dict[str, float]:
        """A point's measures besides the loss. Here `targets` is (rows,)."""

    def predictions(self, margins: Array) -> Array:
        """From a model's margins: amounts, or places among the classes."""
        return margins

    def probabilities(self, margins: Array) -> Array:
        raise InputError(f"A {self.kind}-loss model has no probabilities; use predict.")


def root_mean_square(errors: Array, weights: Array) -> float:
    return float(np.sqrt(weights @ errors**2 / weights.sum()))
