"""A request with every choice made."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from promise.features import FEATURE_MAPS
from promise.features.base import FeaturePlan
from promise.losses.base import Loss


@dataclass(frozen=True)
class OptimizerPlan:
    kind: str
    batch_size: int
    learning_rate: float | None
    average: bool


@dataclass(frozen=True)
class PreconditionerPlan:
    """A size that a kind does not have is 0. Without `rho`, the first build chooses it."""

    kind: str
    rank: int = 0
    rho: float | None = None
    hessian_batch_size: int = 0
    update_every: int = 0


@dataclass(frozen=True)
class Room:
    """The most workers that memory allows, and the bytes for each shard on this machine."""

    workers: int | None = None
    shard_bytes: float = math.inf


@dataclass(frozen=True)
class Plan:
    """Several `penalties` train side by side. With `validation_rows`, those may stop the run.

    `l1` is empty or as long as `penalties`. A `proximal` plan has that, or bounds on signs.
    """

    preset: str
    loss: Loss
    penalties: tuple[float, ...]
    class_weight: str | dict[str, float] | None
    intercept: bool
    scaling: str
    features: FeaturePlan
    optimizer: OptimizerPlan
    preconditioner: PreconditionerPlan
    epochs: int
    tolerance: float
    max_seconds: float | None
    seed: int
    rows: int
    validation_rows: int = 0
    l1: tuple[float, ...] = ()
    proximal: bool = False
    monotone: Mapping[str, int] | None = None
    quantiles: tuple[float, ...] = ()
    costs: dict[str, float] | None = None
    room: Room = field(default=Room(), compare=False)

    @property
    def steps_per_epoch(self) -> int:
        return -(-self.rows // self.optimizer.batch_size)

    @property
    def centred(self) -> bool:
        """Centring the columns of a linear or ReLU model would give it an intercept."""
        return self.intercept or FEATURE_MAPS[self.features.kind].ignores_origin

    def as_request(self) -> dict[str, Any]:
        """A job's `resolved`: the request that repeats this run."""
        features, options = self.features, self.preconditioner
        settings = FEATURE_MAPS[features.kind].settings
        return {
            "preset": self.preset,
            **self.loss.saved(),
            "l2": _as_asked(self.penalties),
            **({"l1": _as_asked(self.l1)} if self.l1 else {}),
            **({"class_weight": self.class_weight} if self.class_weight else {}),
            **({"costs": self.costs} if self.costs else {}),
            **({"quantiles": list(self.quantiles)} if self.quantiles else {}),
            **({"monotone": self.monotone} if self.monotone else {}),
            "intercept": self.intercept,
            "scaling": self.scaling,
            "features": {"kind": features.kind, "count": None, "bandwidth": None}
            | {name: getattr(features, name) for name in settings},
            "optimizer": asdict(self.optimizer),
            "preconditioner": {name: value or None for name, value in asdict(options).items()}
            | {"update_every": None if options.kind == "none" else options.update_every},
            "epochs": self.epochs,
            "tolerance": self.tolerance,
            "max_seconds": self.max_seconds,
            "seed": self.seed,
        }


def _as_asked(penalties: tuple[float, ...]) -> float | list[float]:
    return penalties[0] if len(penalties) == 1 else list(penalties)
