"""A preconditioner is P = (an estimate of the Hessian) + rho I."""

from collections.abc import Callable
from typing import Protocol

from promise.oracle.base import SampledHessian
from promise.preconditioners.inverses import Inverse
from promise.randomness import Key
from promise.rows.blocks import Array


class Curvature(Protocol):
    """An estimate, from which inverses with any rho are made without another look at the rows."""

    trace: float

    def inverse(self, rhos: Array) -> Inverse:
        """With a rho for each column of weights."""


# From a sampled Hessian, a rank (0 where the method has none) and a key for its random choices.
Estimator = Callable[[SampledHessian, int, Key], Curvature]
