"""The minimum of a quadratic with an L1 penalty and bounds on signs."""

import numpy as np
from scipy import linalg

from promise.oracle.objective import subgradient
from promise.preconditioners.inverses import cholesky
from promise.rows.blocks import Array

_MOST_ROUNDS = 30
# Of the subgradient at the start.
_RESIDUAL_SHARE = 1e-4


def minimise(hessian: Array, gradient: Array, start: Array, l1: Array, signs: Array) -> Array:
    """The w within bounds that minimises g.d + d'Hd / 2 + l1.|w|, for d = w - start.

    Coordinate descent finds which weights are not zero. It crawls among correlated columns, so a
    Newton step on those weights follows each sweep. `start` must be within bounds.
    """
    w, gradient, diagonal = start.copy(), gradient.copy(), hessian.diagonal()
    units = np.divide(1, np.sqrt(diagonal), out=np.zeros(len(w)), where=diagonal > 0)
    enough = _RESIDUAL_SHARE * np.abs(units * subgradient(gradient, w, l1, signs)).max(initial=0)
    for _ in range(_MOST_ROUNDS):
        violations = np.abs(units * subgradient(gradient, w, l1, signs))
        if not violations.max(initial=0) > enough:
            break
        for j in np.argsort(-violations, kind="stable")[: np.count_nonzero(violations)]:
            pull = diagonal[j] * w[j] - gradient[j]
            stays = abs(pull) > l1[j] and signs[j] * pull >= 0
            new = (pull - l1[j] * np.sign(pull)) / diagonal[j] if stays else 0.0
            if new != w[j]:
                gradient += (new - w[j]) * hessian[j]
                w[j] = new
        if len(free := np.flatnonzero((w != 0) & (diagonal > 0))):
            slope = gradient[free] + l1[free] * np.sign(w[free])
            kinked = (l1[free] > 0) | (signs[free] != 0)
            move = _newton_move(hessian[np.ix_(free, free)], slope, w[free], kinked)
            w[free] += move
            gradient += move @ hessian[free]
    return w


def _newton_move(hessian: Array, slope: Array, w: Array, kinked: Array) -> Array:
    """The best of several lengths of Newton's step. A `kinked` weight stops at zero."""
    direction = -linalg.cho_solve((cholesky(hessian, 1e-12 * hessian.diagonal()), True), slope)
    crossing = kinked & (w * direction < 0)
    stops = np.divide(-w, direction, out=np.full(len(w), np.inf), where=crossing)
    early = np.sort(stops[stops < 1])
    lengths = np.r_[0, early[2 ** np.arange(len(early).bit_length()) - 1], 1][:, None]
    moves = np.where(stops <= lengths, -w, lengths * direction)
    return moves[np.argmin(((slope + moves @ hessian / 2) * moves).sum(axis=1))]
