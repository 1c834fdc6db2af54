"""What a pilot tries for learned features, and how it decides. docs/learned.md explains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from promise.contract.jobs import FeatureSpec
from promise.planning import searches
from promise.rows.blocks import Array
from promise.rows.summary import Summary
from promise.rows.views import Fold

LEAST_ROWS, MOST_COLUMNS = 20, 2048
# A table with more rows keeps validation rows to stop by, and does not miss them.
MOST_ROWS_REFITTED = 200_000
MOST_EPOCHS = 30
LINEAR_ROWS, _LINEAR_STEPS = 65_536, 8
FIRST_LEAVES, MORE_LEAVES = 6, ((24, 96), (384,))
REGIONS_A_TASK = 8
WORTH_MORE_LEAVES = 0.002
# More features are tried only after the last increase gained this share.
PROMISING = 0.01
# Of what is left of max_seconds, the most for a quick stage, the trees, and a trial of features.
QUICK_TIME, TREES_TIME, TRIAL_TIME = 0.1, 0.5, 0.3
# Trials are planned as for this much, so that they are the same on every machine.
TRIAL_MEMORY = 2**32

_SAMPLE_ROWS, _SAMPLE_VALUES = 2**19, 2**25
_TRIAL_ROWS = 2**17
# Trees keep a byte or three for each value, so they can be grown on more rows than the sample has.
_TREE_ROWS, _TREE_BYTES, _MOST_LEAVES = 2**22, 2**29, 512
_DRAWN_SHARE, _MOST_DRAWN = 0.7, 400_000
# Small tables are split several ways, until about this many rows have validated.
_ENOUGH_VALIDATION, _FOLDS, _FOLDS_OF_MANY = 2000, 5, 3
_HAND_BYTES = 50_000_000
_LINEAR_RIDGES = (4096.0, 512.0, 64.0, 8.0, 1.0, 0.1)
_LEAF_VALUES = 2**24
_TRIAL_RATE, _TRIAL_ROUNDS, _AIMED_ROUNDS, _MOST_ROUNDS = 0.25, 120, 250, 500
_COUNTS, _MOST_WEIGHTS = (512, 2048, 4096), 2**18
_ROWS_A_FEATURE = (2, 2, 7)
_LEAST_REGIONS = 8
_ROWS_A_REGION, _MOST_REGIONS, _MOST_REGIONAL_COUNT = 4096, 128, 1024
_SHARES, _RIDGES = (1.0, 0.5, 0.0), (64.0, 16.0, 4.0, 1.0, 0.25, 0.0625)
_MOST_COLUMNS_AT_ONCE, _MANY_OUTPUTS = 256, 8
_WITHIN_REACH = 1.04
# A dearer model must lower the loss by this share, and by this many standard errors.
_WORTHWHILE, _SURE = 0.002, 0.7


class Breeding(NamedTuple):
    population: int
    rounds: int
    rows_a_round: int


TABLE_BREEDING, REGIONAL_BREEDING = Breeding(640, 14, 24_000), Breeding(320, 5, 8000)


@dataclass(frozen=True)
class Boosting:
    rows: int
    folds: int
    leaves: int
    rate: float
    rounds: int
    column_share: float = 0.5
    least_rows: int = 5
    ridge_rows: float = 5.0
    seconds: float = np.inf

    @property
    def row_share(self) -> float:
        return min(_DRAWN_SHARE, _MOST_DRAWN * self.folds / (self.rows * (self.folds - 1)))

    def has_stalled(self, losses: Sequence[float]) -> bool:
        patience = round(3 / self.rate)
        return len(losses) > patience and min(losses[-patience:]) > min(losses[:-patience]) * 0.9998


class Size(NamedTuple):
    features: int
    regions: int = 1

    def __str__(self) -> str:
        regions = f" in each of {self.regions} regions" if self.regions > 1 else ""
        return f"{self.features:,} features{regions}"


class Candidate(NamedTuple):
    """The guide's share, and rows * l2 in units of the loss's curvature."""

    share: float
    ridge: float


_GUIDE_ALONE = Candidate(1.0, 4096.0)


@dataclass(frozen=True)
class Pilotage:
    """The sizes of a pilot for a table of these."""

    rows: int
    columns: int
    outputs: int

    @classmethod
    def of(cls, summary: Summary, outputs: int) -> "Pilotage":
        return cls(summary.rows, summary.columns, outputs)

    @property
    def sample_rows(self) -> int:
        return min(self.rows, _SAMPLE_ROWS, _SAMPLE_VALUES // (self.columns + self.outputs))

    @property
    def trial_rows(self) -> int:
        return min(self.sample_rows, _TRIAL_ROWS)

    @property
    def tree_rows(self) -> int:
        affordable = _TREE_BYTES // (2 * self.columns + 40 * (self.outputs + 1))
        return max(self.sample_rows, min(self.rows, _TREE_ROWS, affordable))

    @property
    def folds(self) -> int:
        """Of the guide."""
        return _FOLDS if self.sample_rows <= 100_000 else _FOLDS_OF_MANY

    @property
    def trial_folds(self) -> range:
        return range(min(self.folds, -(-_ENOUGH_VALIDATION * self.folds // self.sample_rows)))

    @property
    def splits(self) -> list[Fold]:
        """Each trial of features is made on all of these."""
        rows = self.trial_rows
        # A multiple of the guide's folds, so that one guide has seen none of a split's rows.
        every = self.folds * round(rows / searches.validation_rows(rows) / self.folds)
        return [Fold(rows, every, fold) for fold in self.trial_folds]

    @property
    def linear_ridges(self) -> tuple[float, ...]:
        return _LINEAR_RIDGES if self.outputs == 1 else _LINEAR_RIDGES[2::2]

    @property
    def is_vast(self) -> bool:
        """Trees are dear on so many rows, so quick ones must first beat the cosines."""
        return self.rows > 1.5 * self.sample_rows

    @property
    def hand_bytes(self) -> int:
        """Roughly the most that one worker holds: the sample, the trees' rows and a trial."""
        sample = self.sample_rows * (7 * self.columns + 32 * (self.outputs + 2))
        trees = self.tree_rows * (3 * self.columns + 80 * (self.outputs + 1))
        return sample + trees + 32 * self.counts[-1] ** 2 + _HAND_BYTES

    def rivals(self) -> list[Candidate]:
        return [_GUIDE_ALONE, *(Candidate(0.0, ridge) for ridge in _RIDGES[1:])]

    def trial_boosting(self, leaves: int) -> Boosting:
        trial = Boosting(self.trial_rows, self.folds, leaves, _TRIAL_RATE, _TRIAL_ROUNDS)
        return self._affordable(trial)

    def boosting(self, leaves: int, trial_rounds: int) -> Boosting:
        """More rows feed more trees, and larger. Steps are as short as the rounds allow."""
        growth = np.sqrt(self.tree_rows / self.trial_rows)
        rounds, leaves = growth * trial_rounds, min(round(growth * leaves), _MOST_LEAVES)
        rate = float(np.clip(_TRIAL_RATE * rounds / _AIMED_ROUNDS, 0.03, _TRIAL_RATE))
        return self._affordable(Boosting(self.tree_rows, self.folds, leaves, rate, _MOST_ROUNDS))

    def has_room_for(self, leaves: int) -> bool:
        return self.trial_rows >= 24 * leaves

    @property
    def counts(self) -> list[int]:
        rows = self.splits[0].rows
        return [
            count
            for count, rows_each in zip(_COUNTS, _ROWS_A_FEATURE, strict=True)
            if count * rows_each <= rows
            and (count < _COUNTS[-1] or not self.is_vast)
            and count * self.outputs <= _MOST_WEIGHTS
        ] or [_COUNTS[0] // 2]

    @property
    def trial_regions(self) -> int:
        return self._regions(self.splits[0].rows)

    def sizes_to_try(self, asked: FeatureSpec, has_trees: bool) -> tuple[list[Size], Size | None]:
        """After the smallest: larger ones in turn while they pay, and one with regions."""
        first, *larger = self.counts
        if asked.count:
            larger = [count for count in larger if count <= asked.count and has_trees][-1:]
        regions = min(asked.regions or self.trial_regions, max(2, self.trial_regions))
        if regions == 1 or (not asked.regions and (asked.count or 0) > _MOST_REGIONAL_COUNT):
            return [Size(count) for count in larger], None
        return [Size(count) for count in larger if not asked.regions], Size(first, regions)

    def final_size(self, asked: FeatureSpec, best: Size, has_trees: bool) -> Size:
        """Rows that no trial had can feed a larger model of the kind that won."""
        if best.regions > 1:
            return Size(asked.count or best.features, asked.regions or self._regions(self.rows))
        if asked.count or has_trees or self.outputs > 1:
            return Size(asked.count or best.features)
        return Size(4 * best.features)

    def first_candidates(self) -> list[Candidate]:
        ridges = _RIDGES if self.outputs <= _MANY_OUTPUTS else _RIDGES[2::2]
        return [_GUIDE_ALONE, *(Candidate(share, ridge) for share in _SHARES for ridge in ridges)]

    def candidates_near(self, losses: dict[Candidate, float]) -> list[Candidate]:
        """For a larger model, which may lean less on the guide."""
        best, near = min(losses, key=losses.__getitem__), []
        for share in sorted({c.share for c in losses if c.share <= best.share + 0.5}, reverse=True):
            own = min((c for c in losses if c.share == share), key=losses.__getitem__)
            steps = (2, 1, 0, -1) if self.outputs == 1 else (1, 0, -1)
            if losses[own] <= 1.5 * losses[best]:
                ridge = min(own.ridge, _RIDGES[1])
                near += [Candidate(share, ridge * searches.RATIO**step) for step in steps]
        return near

    def widened(self, losses: dict[Candidate, float], best: Candidate) -> list[Candidate]:
        path = {c.ridge: loss for c, loss in losses.items() if c.share == best.share}
        if min(path, key=path.__getitem__) != best.ridge or best.ridge >= _RIDGES[0]:
            return []
        return [Candidate(best.share, ridge) for ridge in searches.widened(path, 2)]

    def groups(self, candidates: list[Candidate]) -> list[list[Candidate]]:
        size = max(1, _MOST_COLUMNS_AT_ONCE // self.outputs)
        return [candidates[start : start + size] for start in range(0, len(candidates), size)]

    def _regions(self, rows: int) -> int:
        most = min(
            _MOST_REGIONS,
            rows // _ROWS_A_REGION,
            4 * _MOST_WEIGHTS // (self.counts[0] * self.outputs),
        )
        return 2 ** (most.bit_length() - 1) if most >= _LEAST_REGIONS else 1

    def _affordable(self, boosting: Boosting) -> Boosting:
        rounds = _LEAF_VALUES // (boosting.folds * boosting.leaves * self.outputs)
        return replace(boosting, rounds=max(1, min(boosting.rounds, rounds)))


def why_not_learned(summary: Summary) -> str | None:
    if summary.rows < LEAST_ROWS:
        return f"{summary.rows} rows are too few to learn features from"
    if summary.columns > MOST_COLUMNS:
        return (
            f"features are learned from at most {MOST_COLUMNS:,} columns, not {summary.columns:,}"
        )
    return None


def linear_hessian_rows(columns: int) -> int:
    return max(4096, 8 * columns)


def linear_batch(rows: int, outputs: int) -> int | None:
    """With one output, a small step costs more to arrange than to compute."""
    return -(-rows // _LINEAR_STEPS) if outputs == 1 else None


def relevance(gains: Array) -> Array:
    """From what the trees gained on each column. Trees miss much that is smooth, so none is 0."""
    sizes = gains / (gains.sum() or 1.0)
    chances = sizes + 0.25 / len(gains)
    return chances / chances.sum()


def wants_more(losses: dict[Candidate, float]) -> bool:
    """Not if a few features add nothing to the guide, and are far from replacing any of it."""
    if _GUIDE_ALONE not in losses:
        return True
    rival = min(loss for candidate, loss in losses.items() if candidate.share < 1)
    alone = losses[_GUIDE_ALONE]
    return min(losses.values()) < (1 - PROMISING) * alone or rival < _WITHIN_REACH * alone


def wants_regions(losses: dict[Candidate, float]) -> bool:
    """Not if cosines find nothing at all that the guide has missed."""
    return wants_more(losses) or min(losses.values()) < (1 - _WORTHWHILE) * losses[_GUIDE_ALONE]


def beats(challenger: Array, holder: Array, by: float = _WORTHWHILE) -> bool:
    """From the weighted losses of the same rows."""
    gains = holder - challenger
    doubt = _SURE * gains.std() / np.sqrt(len(gains))
    return bool(gains.mean() > max(by * holder.mean(), doubt))


def best_candidate(losses: dict[Candidate, Array]) -> Candidate:
    """The lowest loss, unless that may be luck beside the guide alone."""
    best, safest = min(losses, key=lambda c: losses[c].mean()), max(losses)
    return (
        best
        if beats(losses[best], losses[safest], by=0) or len(losses[best]) > 2 * _ENOUGH_VALIDATION
        else safest
    )
