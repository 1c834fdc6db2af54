"""A job with learned features: its pilot, and what the pilot leaves for the run over all rows."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from promise.contract.jobs import FeatureSpec
from promise.encoding.scalings.warp import QuantileTransform
from promise.features.base_model import OutOfFoldMargins
from promise.features.learned import Learned
from promise.fitting import trials
from promise.fitting.guiding import Guiding
from promise.fitting.logbook import Logbook, Shelf
from promise.fitting.penalty_search import choose_penalty, is_late, path_of
from promise.fitting.setup import Setup
from promise.pilot import populations
from promise.pilot.breeding import Parents
from promise.plain_data import stored
from promise.planning import learning, searches
from promise.planning.learning import Candidate, Pilotage, Size
from promise.planning.resolve import DEFAULT_TOLERANCE, loss_for
from promise.rows.blocks import Array
from promise.rows.views import Fold, Holdout
from promise.training.run import blas


@stored("Design")
@dataclass(frozen=True)
class Design:
    """All that the pilot found. With its parts, it is part of the checkpoints' format."""

    warp: QuantileTransform
    features: Learned
    guides: OutOfFoldMargins
    l2: float
    epochs: int


def with_learned_features(setup: Setup) -> Setup:
    shelf = Shelf(setup.checkpoints)
    design: Design | None = shelf.get("design")
    if design is None:
        design = _fly(setup)
        shelf.put("design", design)
    features, spec = design.features, setup.spec
    setup = replace(setup, features=features, scaling=design.warp, base_model=design.guides.mean())
    setup = setup.seen_through(design.guides).asking(
        features=FeatureSpec(kind="learned", count=features.count, regions=features.regions),
        l2=design.l2 if spec.l2 in (None, "auto") else spec.l2,
    )
    if isinstance(spec.l2, list):
        setup = setup.asking(l2=choose_penalty(setup))
    return _stopped_by_validation(setup, design.epochs)


def _stopped_by_validation(setup: Setup, epochs: int) -> Setup:
    """A large table keeps validation rows. A small one runs as long as its trial did, on all."""
    spec, rows = setup.spec, setup.source.summary.rows
    if rows > learning.MOST_ROWS_REFITTED:
        held = searches.validation_rows(rows)
        setup = replace(setup.seen_through(Holdout(rows - held, held, True)), validation_rows=held)
        if spec.epochs is None:
            tolerance = DEFAULT_TOLERANCE if spec.tolerance is None else spec.tolerance
            return setup.asking(epochs=learning.MOST_EPOCHS, tolerance=tolerance)
        return setup
    if spec.epochs and not spec.tolerance:
        return setup
    return setup.asking(epochs=min(spec.epochs or epochs, epochs), tolerance=0.0)


def _fly(setup: Setup) -> Design:
    loss = loss_for(setup.spec, setup.source.summary, setup.schema)
    sizes = Pilotage.of(setup.source.summary, loss.outputs)
    results = Shelf(setup.checkpoints and setup.checkpoints.beside("pilot"))
    most = _most_hands(setup, sizes)
    # On one thread, a product's rounding does not depend on the machine's cores.
    with (
        blas().limit(limits=1),
        setup.backend.executors(setup.views, loss, sizes.sample_rows) as executors,
    ):
        limit, clock = setup.spec.max_seconds or np.inf, setup.clock
        log = Logbook(
            lambda: executors()[:most], results, setup.observer, lambda: limit - clock.seconds
        )
        design = _Flight(setup, sizes, log).design()
    log.close()
    return design


def _most_hands(setup: Setup, sizes: Pilotage) -> int | None:
    memory = setup.backend.pilot_memory()
    if memory < sizes.hand_bytes:
        setup.observer.warning(
            f"Learning features may take about {sizes.hand_bytes / 1e9:.2f} GB of memory, but "
            f"{memory / 1e9:.2f} GB is available. If the job is killed, allow more."
        )
    return None if memory == np.inf else max(1, int(memory // sizes.hand_bytes))


class _Tried(NamedTuple):
    size: Size
    losses: dict[Candidate, Array]
    best: Candidate
    epochs: int

    @property
    def best_losses(self) -> Array:
        return self.losses[self.best]

    @property
    def means(self) -> dict[Candidate, float]:
        return {candidate: float(losses.mean()) for candidate, losses in self.losses.items()}


class _Flight:
    def __init__(self, setup: Setup, sizes: Pilotage, log: Logbook):
        self._setup, self._sizes, self._log, self._seed = setup, sizes, log, setup.spec.seed
        self._found: trials.Survey = log.run("reading a sample", 0.02, {"survey": trials.survey})[0]
        guiding = Guiding(log, sizes, self._found, self._seed, lambda: is_late(setup))
        breed = partial(populations.breed, centre=self._found.centre, seed=self._seed)
        tasks = {
            f"parents-{split.fold}": partial(breed, relevance=guiding.relevance(), split=split)
            for split in sizes.splits
        }
        self._parents: list[Parents] = log.run("breeding frequencies", 0.1, tasks)
        self._guides, self._guide_in_words = guiding.rough(), ""
        race = self._try(Size(sizes.counts[0]), sizes.rivals(), "race") if sizes.is_vast else None
        if race and not race.best.share:
            alone = {rival: losses for rival, losses in race.losses.items() if not rival.share}
            self._first = race._replace(losses=alone)
        else:
            self._guides, self._guide_in_words = guiding.with_trees()
            self._first = self._try(Size(sizes.counts[0]), sizes.first_candidates())

    def design(self) -> Design:
        sizes, asked = self._sizes, self._setup.spec.features
        best, first = self._first, self._first.means
        near, has_trees = sizes.candidates_near(first), bool(self._guide_in_words)
        larger, regional = sizes.sizes_to_try(asked, has_trees)
        for size in larger:
            if not asked.count and (is_late(self._setup) or not learning.wants_more(first)):
                break
            tried = self._try(size, near)
            if not asked.count and not learning.beats(tried.best_losses, best.best_losses):
                break
            promising = learning.beats(tried.best_losses, best.best_losses, learning.PROMISING)
            best = tried
            if not promising:
                break
        worth_a_try = learning.wants_regions(first) and not is_late(self._setup)
        if regional and (asked.regions or worth_a_try):
            tried = self._try(regional, near)
            if asked.regions or learning.beats(tried.best_losses, best.best_losses):
                best = tried
        size = sizes.final_size(asked, best.size, has_trees)
        features = self._features(size, Parents.pooled(self._parents), sizes.splits[0])
        guides = replace(self._guides, shares=(best.best.share,))
        if not best.best.share:
            guides = replace(guides, folds=(guides.mean(),))
        self._tell(size, best)
        return Design(self._found.warp, features, guides, self._l2(best.best), best.epochs + 1)

    def _try(self, size: Size, candidates: list[Candidate], kind: str = "trial") -> _Tried:
        sizes, losses, epochs = self._sizes, dict[Candidate, Array](), 0
        features = list(map(partial(self._features, size), self._parents, sizes.splits))
        common: dict[str, Any] = {
            "guides": self._guides,
            "unit": self._found.unit,
            "seed": self._seed,
        }
        for attempt in range(1 + searches.MOST_WIDENINGS):
            groups = sizes.groups(candidates)
            common["seconds"] = self._log.allowance(
                learning.TRIAL_TIME, len(groups) * len(features)
            )
            name = f"{kind}-{size.features}-{size.regions}-{attempt}"
            tasks = {
                f"{name}-{number}-{split.fold}": partial(
                    trials.try_features, features=own, candidates=group, fold=split, **common
                )
                for number, group in enumerate(groups)
                for own, split in zip(features, sizes.splits, strict=True)
            }
            results = iter(self._log.run(f"trying {size}", 0.3 / (1 + 3 * attempt), tasks))
            for group in groups:
                parts: list[trials.Trial] = [next(results) for _ in features]
                losses |= zip(group, np.concatenate([part.losses for part in parts]).T, strict=True)
                epochs = max(epochs, *(part.epochs for part in parts))
            tried = _Tried(size, losses, learning.best_candidate(losses), epochs)
            candidates = sizes.widened(tried.means, tried.best)
            if not candidates or is_late(self._setup):
                break
        label = "quick trees" if kind == "race" and tried.best.share else str(size)
        self._log.note(label, tried.means[tried.best])
        return tried

    def _features(self, size: Size, parents: Parents, split: Fold) -> Learned:
        if size.regions == 1:
            return populations.features_from([parents], None, size.features, self._seed)
        stage, name = f"breeding in {size.regions} regions", f"regions-{size.regions}-{split.fold}"
        common: dict[str, Any] = {"centre": self._found.centre, "split": split, "seed": self._seed}
        task = partial(populations.partition, regions=size.regions, **common)
        (tree,) = self._log.run(stage, 0.01, {name: task})
        breed = partial(
            populations.breed_regions, parents=self._parents[split.fold], tree=tree, **common
        )
        tasks = {
            f"{name}-{first}": partial(
                breed, regions=range(size.regions)[first:][: learning.REGIONS_A_TASK]
            )
            for first in range(0, size.regions, learning.REGIONS_A_TASK)
        }
        broods = [parents for part in self._log.run(stage, 0.2, tasks) for parents in part.parents]
        return populations.features_from(broods, tree, size.features, self._seed)

    def _l2(self, candidate: Candidate) -> float:
        return searches.rounded(self._found.unit * candidate.ridge / self._sizes.rows)

    def _tell(self, size: Size, best: _Tried) -> None:
        observer, share, rows = self._setup.observer, best.best.share, len(best.best_losses)
        guide = f"{'half of ' * (share < 1)}{self._guide_in_words}" if share else "a constant"
        observer.chose(f"The model has {size}, on top of {guide}.")
        if self._setup.spec.l2 in (None, "auto"):
            path = {self._l2(c): loss for c, loss in best.means.items() if c.share == share}
            observer.searched(path_of(path))
            observer.chose(f"l2 is {self._l2(best.best):g}, chosen on {rows:,} validation rows.")
