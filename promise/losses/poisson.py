"""The Poisson loss, for counts."""

from dataclasses import dataclass

from promise.losses.log_link import LogLink


@dataclass(frozen=True)
class Poisson(LogLink):
    """y log(y / mu) - y + mu, for y of 0 or more."""

    kind = "poisson"

    power: float = 1.0
