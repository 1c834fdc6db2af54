"""Everything that a run knows. A phase of the loop replaces the state only once it is done."""

from dataclasses import dataclass, replace

from promise.optimizers.base import OptimizerState
from promise.plain_data import stored
from promise.preconditioners.inverses import Inverse
from promise.rows.blocks import Array


@stored("PreconditionerOrigin")
@dataclass(frozen=True)
class Origin:
    """All that it takes to build an inverse again."""

    step: int
    w: Array
    rho: float


@stored("Preconditioner")
@dataclass(frozen=True)
class Preconditioner:
    """P^-1 and its smoothness as of `step`; `rho` and `first_curvature` are the first build's.

    A finished run's checkpoint has only the `origin` of the `inverse`, which is far smaller.
    """

    inverse: Inverse | None
    smoothness: float
    step: int
    rho: float | None = None
    first_curvature: float = 0.0
    origin: Origin | None = None


@stored("Fallback")
@dataclass(frozen=True)
class Fallback:
    """The best weights so far with their objective, and the share of the step now allowed.

    That share may recover up to `ceiling`. `last_epoch` is the previous epoch's mean
    objective and estimated gradient norm.
    """

    best: Array
    best_objective: float
    step_scale: float = 1.0
    ceiling: float = 1.0
    last_epoch: tuple[float, float] | None = None


@stored("RunState")
@dataclass(frozen=True)
class RunState:
    """`model` is what a point measures: the iterate, its average, or the last good weights.

    `validation_losses` are each candidate's, at the end of the latest epoch.
    """

    optimizer: OptimizerState
    model: Array
    fallback: Fallback
    preconditioner: Preconditioner | None = None
    step: int = 0
    visits: int = 0
    averaged: int = 0
    epoch_objective: float = 0.0
    train_loss: float | None = None
    converged: bool = False
    settled_step: int = -1
    last_point: dict[str, float | None] | None = None
    warnings: tuple[str, ...] = ()
    validation_losses: tuple[float, ...] = ()

    def without_inverse(self) -> "RunState":
        if not (self.preconditioner and self.preconditioner.origin):
            return self
        return replace(self, preconditioner=replace(self.preconditioner, inverse=None))
