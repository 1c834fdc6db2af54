"""The gamma loss, for positive amounts."""

from dataclasses import dataclass

from promise.losses.log_link import LogLink


@dataclass(frozen=True)
class Gamma(LogLink):
    """log(mu / y) + y / mu - 1, for y above 0."""

    kind = "gamma"

    power: float = 2.0
