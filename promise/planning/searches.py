"""How validation rows choose: how many there are, which penalties are tried, and when to stop."""

from collections.abc import Sequence

import numpy as np

from promise.contract.records import Point
from promise.planning.plan import Plan

# Planned as for this many, so that the choice does not depend on who happens to be there.
WORKERS = 2
# "auto" searches no more rows than this, and keeps rows * l2 when it moves on to all of them.
MOST_ROWS = 1_000_000
MOST_VALIDATION_ROWS = 100_000
MOST_EPOCHS = 30
MOST_WIDENINGS = 3
RATIO, L1_RATIO = 4.0, 2.0
# Of a job's max_seconds, what it may spend on choosing.
TIME_SHARE = 0.5

_CANDIDATES, _WIDENING = 8, 4
_USUAL_EPOCHS = 3
# The strongest of the first candidates, times the rows.
_STRONGEST = 64.0
# A change in the loss below this share counts for nothing.
_STALL = 5e-4
# A candidate's loss may yet move by this many times its last epoch's change.
_DRIFT = 3


def validation_rows(rows: int) -> int:
    return min(rows // 5, max(10_000, rows // 20), MOST_VALIDATION_ROWS)


def first_penalties(rows: int) -> tuple[float, ...]:
    return ladder(_STRONGEST / rows, _CANDIDATES)


def ladder(strongest: float, count: int = _CANDIDATES, ratio: float = RATIO) -> tuple[float, ...]:
    return tuple(rounded(strongest / ratio**rung) for rung in range(count))


def rounded(l2: float) -> float:
    return float(f"{l2:.3g}")


def widened(losses: dict[float, float]) -> tuple[float, ...]:
    """More penalties, if the best is at an end. Weak ones are slow, so they must promise."""
    ordered = sorted(losses)
    best = min(ordered, key=losses.__getitem__)
    if best == ordered[0] and _still_falls([losses[l2] for l2 in ordered[:3]]):
        return ladder(best / RATIO, _WIDENING)
    if best == ordered[-1]:
        return ladder(best * RATIO**_WIDENING, _WIDENING)
    return ()


def widened_l1(losses: dict[float, float]) -> tuple[float, ...]:
    """Only downwards, since the strongest leaves no coefficient."""
    weakest = min(losses)
    weaker = any(penalty < weakest for penalty in widened(losses))
    return ladder(weakest / L1_RATIO, _WIDENING, L1_RATIO) if weaker else ()


def progress(plan: Plan, point: Point) -> float:
    """A guess, where a search ends when its losses settle."""
    return point.epoch / (point.epoch + _USUAL_EPOCHS if plan.tolerance else plan.epochs)


def has_stalled(before: Sequence[float], now: Sequence[float]) -> bool:
    """Whether another epoch could still lower one loss, or change which of several is lowest."""
    if len(now) == 1:
        return not _clearly_below(now[0], before[0])
    moves, best = np.abs(np.subtract(now, before)), min(now)
    return not ((moves > _STALL * best) & (now - _DRIFT * moves < best)).any()


def _still_falls(losses: Sequence[float]) -> bool:
    """Towards the first. Far from its dip a path is nearly flat, but its slope grows."""
    gains = np.diff(losses)
    return _clearly_below(losses[0], losses[1]) or bool(gains[0] > 2 * gains[-1] > 0)


def _clearly_below(loss: float, other: float) -> bool:
    return loss < other * (1 - _STALL)
