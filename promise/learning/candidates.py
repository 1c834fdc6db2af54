"""The penalties and base model weights that a trial trains side by side, and how one wins."""

from typing import NamedTuple

import numpy as np

from promise.planning import searches
from promise.rows.blocks import Array

# Each candidate adds a column of weights for every output, so many outputs try one ridge.
_WEIGHTS, _RIDGES, _MANY_OUTPUTS = (1.0, 0.5, 0.0), (64.0, 12.0, 2.0, 0.35, 0.06, 0.01), 8
# A more expensive model must lower the loss by this many standard errors.
_STANDARD_ERRORS = 0.7
# On more validation rows than this, the lowest loss is believed as it is.
_CONVINCING_ROWS = 4000


class Candidate(NamedTuple):
    """The base model's weight, and rows * l2 in units of the loss's curvature."""

    weight: float
    ridge: float


BASE_ALONE = Candidate(1.0, 4096.0)


def first_candidates(outputs: int, has_trend: bool) -> list[Candidate]:
    """A trend is left to the base model: Fourier features that carry it swing at its end."""
    weights = _WEIGHTS[:1] if has_trend else _WEIGHTS
    ridges = _RIDGES if outputs <= _MANY_OUTPUTS else _RIDGES[3:4]
    return [BASE_ALONE, *(Candidate(weight, ridge) for weight in weights for ridge in ridges)]


def rival_candidates() -> list[Candidate]:
    """The base model alone against Fourier features alone."""
    return [BASE_ALONE, *(Candidate(0.0, ridge) for ridge in _RIDGES[1:])]


def candidates_near(losses: dict[Candidate, float], outputs: int) -> list[Candidate]:
    """For a trial of more features, which may need less of the base model."""
    best, near = min(losses, key=losses.__getitem__), []
    for weight in sorted({c.weight for c in losses if c.weight <= best.weight + 0.5}, reverse=True):
        own = min((c for c in losses if c.weight == weight), key=losses.__getitem__)
        if losses[own] <= 1.5 * losses[best]:
            ridge, steps = min(own.ridge, _RIDGES[1]), (1, 0, -1, -2)[: 3 if outputs > 1 else 4]
            near += [Candidate(weight, ridge * searches.RATIO**step) for step in steps]
    return near


def beats(challenger: Array, holder: Array, by: float) -> bool:
    """From the weighted losses of the same rows."""
    gains = holder - challenger
    noise = _STANDARD_ERRORS * gains.std() / np.sqrt(len(gains))
    return bool(gains.mean() > max(by * holder.mean(), noise))


def best_candidate(losses: dict[Candidate, Array]) -> Candidate:
    """The lowest loss, unless that may be luck beside the most cautious candidate's."""
    best, safest = min(losses, key=lambda c: losses[c].mean()), max(losses)
    is_real = beats(losses[best], losses[safest], by=0) or len(losses[best]) > _CONVINCING_ROWS
    return best if is_real else safest
