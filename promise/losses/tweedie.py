"""The Tweedie loss, for amounts that are often exactly zero."""

from dataclasses import dataclass

from promise.losses.log_link import LogLink


@dataclass(frozen=True)
class Tweedie(LogLink):
    """(mu^(2-p) - y^(2-p)) / (2-p) - y (mu^(1-p) - y^(1-p)) / (1-p), for a power p from 1 to 2."""

    kind = "tweedie"
    settings = ("power",)

    power: float = 1.5
