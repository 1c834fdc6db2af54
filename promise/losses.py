"""Losses as functions of the margin m = a.w and the target y, stable at any margin."""

from typing import Protocol

import numpy as np
from scipy.special import expit

from promise.contract.jobs import LossKind
from promise.data.rows import Array


class Loss(Protocol):
    max_curvature: float

    def value(self, margins: Array, targets: Array) -> Array: ...

    def derivative(self, margins: Array, targets: Array) -> Array: ...

    def curvature(self, margins: Array) -> Array: ...


class Logistic:
    """log(1 + exp(-y m)), for y of -1 or +1."""

    max_curvature = 0.25

    def value(self, margins: Array, targets: Array) -> Array:
        return np.maximum(-targets * margins, 0) + np.log1p(np.exp(-np.abs(margins)))

    def derivative(self, margins: Array, targets: Array) -> Array:
        return -targets * expit(-targets * margins)

    def curvature(self, margins: Array) -> Array:
        odds = np.exp(-np.abs(margins))
        return odds / (1 + odds) ** 2


class Squared:
    """(m - y)^2 / 2."""

    max_curvature = 1.0

    def value(self, margins: Array, targets: Array) -> Array:
        return 0.5 * (margins - targets) ** 2

    def derivative(self, margins: Array, targets: Array) -> Array:
        return margins - targets

    def curvature(self, margins: Array) -> Array:
        return np.ones_like(margins)


LOSSES: dict[LossKind, Loss] = {"logistic": Logistic(), "squared": Squared()}
