"""A preconditioner is P = (an estimate of the Hessian) + rho I."""

from collections.abc import Callable
from typing import Protocol

from promise.oracle.base import SampledHessian
from promise.preconditioners.inverses import Inverse
from promise.randomness import Key


class Curvature(Protocol):
    trace: float

    def inverse(self, rho: float) -> Inverse: ...


# From a sampled Hessian, a rank (0 where the method has none) and a key for its random choices.
Estimator = Callable[[SampledHessian, int, Key], Curvature]
