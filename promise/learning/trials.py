"""A trial: a short run of the usual training loop on part of the sample, and its validation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from promise.contract.jobs import FeatureSpec, TrainingSpec
from promise.features.base_model import OutOfFoldMargins
from promise.features.learned import Learned
from promise.fitting.backend import ComputeBackend
from promise.fitting.penalty_search import TrainedPath, train_side_by_side
from promise.fitting.setup import Setup
from promise.fitting.tasks import Tick
from promise.learning.candidates import BASE_ALONE, Candidate, beats, best_candidate
from promise.learning.sample import Sample
from promise.learning.stage_runner import Search
from promise.plain_data import stored
from promise.rows.blocks import Array
from promise.rows.splits import Fold
from promise.rows.views import FoldView, View
from promise.training.observer import Observer

# Trials are planned as for this much memory, so that they are the same on every machine.
_MEMORY_BYTES = 2**32
# Candidates * outputs in one task. More share the making of features, but take more memory.
_MOST_COLUMNS = 256
_TIME_SHARE = 0.3
# Features that gain less than this share of the loss are not worth a pass over all rows.
_LEAST_GAIN = 0.0005


class Base(NamedTuple):
    """What Fourier features are tried on top of. Unless `is_boosted`, only the short run."""

    margins: OutOfFoldMargins
    is_boosted: bool = False


class Size(NamedTuple):
    features: int
    regions: int = 1

    def is_as(self, asked: FeatureSpec) -> bool:
        return self == (asked.count or self.features, asked.regions or self.regions)

    def __str__(self) -> str:
        regions = f" in each of {self.regions} regions" if self.regions > 1 else ""
        return f"{self.features:,} Fourier features{regions}"


@stored("Trial")
@dataclass(frozen=True)
class SplitResult:
    """`losses` are weighted, (validation rows, candidates).

    `weights`, kept under a time limit, are (candidates, outputs, features and the intercept).
    """

    losses: Array
    epochs: int
    weights: Array | None = None


class Trial(NamedTuple):
    """Each candidate's weighted loss on each validation row, and the first split's best model."""

    size: Size
    losses: dict[Candidate, Array]
    best: Candidate
    epochs: int
    features: Learned
    weights: Array | None

    @property
    def mean_losses(self) -> dict[Candidate, float]:
        return {candidate: float(losses.mean()) for candidate, losses in self.losses.items()}

    @property
    def best_losses(self) -> Array:
        return self.losses[self.best]

    @property
    def adds_to_base(self) -> bool:
        alone = self.losses.get(BASE_ALONE)
        return alone is None or beats(self.best_losses, alone, _LEAST_GAIN)

    def with_whole_base_model(self) -> "Trial":
        whole = {c: losses for c, losses in self.losses.items() if c.weight == 1}
        return self._replace(best=best_candidate(whole)) if whole else self


def run_trial(
    search: Search,
    base: Base,
    features: list[Learned],
    candidates: list[Candidate],
    progress_share: float,
    key: str = "trial",
) -> Trial:
    """`features` has one entry for each of the splits."""
    stages, sizes, constant, seed = search
    size = Size(features[0].count, features[0].regions)
    at_once = max(1, _MOST_COLUMNS // sizes.outputs)
    groups = [candidates[i : i + at_once] for i in range(0, len(candidates), at_once)]
    seconds = stages.seconds_each(_TIME_SHARE, len(groups) * len(features))
    task = partial(_validate, margins=base.margins, curvature=constant.curvature, seed=seed)
    tasks = {
        f"{key}-{size.features}-{size.regions}-{number}-{split.fold}": partial(
            task, features=own, candidates=group, fold=split, seconds=seconds
        )
        for number, group in enumerate(groups)
        for own, split in zip(features, sizes.splits, strict=True)
    }
    results = stages.run(f"validating {size}", tasks, progress_share=progress_share)
    weights: dict[Candidate, Array] = {}
    for group, first in zip(groups, results[:: len(features)], strict=True):
        weights.update(zip(group, () if first.weights is None else first.weights, strict=False))
    parts, epochs = (result.losses for result in results), [result.epochs for result in results]
    columns = (c for _ in groups for c in np.concatenate([next(parts) for _ in features]).T)
    losses = dict(zip(candidates, columns, strict=True))
    best = best_candidate(losses)
    label = "short boosting run" if best.weight and not base.is_boosted else str(size)
    stages.record_loss(label, float(losses[best].mean()))
    return Trial(size, losses, best, max(epochs), features[0], weights.get(best))


def _validate(
    sample: Sample,
    tick: Tick,
    features: Learned,
    margins: OutOfFoldMargins,
    curvature: float,
    candidates: Sequence[Candidate],
    fold: Fold,
    seed: int,
    seconds: float,
) -> SplitResult:
    weighted = replace(margins, weights=tuple(candidate.weight for candidate in candidates))
    asked = FeatureSpec(kind="learned", count=features.count, regions=features.regions)
    setup = trial_setup(sample, weighted, fold, seed).asking(features=asked)
    setup = replace(setup, features=features, scaling=sample.transform)
    rows = setup.source.summary.rows
    path = run_briefly(setup, [curvature * c.ridge / rows for c in candidates], tick, seconds)
    losses = path.rows.weights[:, None] * path.rows.losses
    weights = np.column_stack(path.weights).reshape(len(candidates), sample.loss.outputs, -1)
    losses = np.nan_to_num(losses, nan=1e100, posinf=1e100)
    return SplitResult(losses, path.epochs, weights if seconds < np.inf else None)


def trial_setup(sample: Sample, margins: View, fold: Fold, seed: int) -> Setup:
    backend = ComputeBackend(sample.source, memory_bytes=_MEMORY_BYTES)
    spec = TrainingSpec(**sample.loss.saved(), seed=seed)
    setup = Setup(spec, backend, backend.schema, (margins,), Observer())
    return setup.validated_by(FoldView.of(fold, sample.source))


def run_briefly(setup: Setup, penalties: list[float], tick: Tick, seconds: float) -> TrainedPath:
    if seconds < np.inf:
        setup = setup.asking(max_seconds=seconds)
    return train_side_by_side(setup, penalties, tick)
