"""A worker's part in streamed boosting: it grows trees on blocks of rows, one block at a time."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from promise.features.base_model import BaseModel, dense_blocks
from promise.freed_memory import release_freed_memory
from promise.losses.base import Loss
from promise.randomness import Purpose, generator
from promise.rows.blocks import Array, Rows
from promise.rows.source import RowSource
from promise.rows.splits import Fold
from promise.trees.binning import Bins, binned
from promise.trees.boosting import Booster, Boosting, WeightedLabels
from promise.trees.forest import Forest
from promise.trees.walk import add_binned, split_lists

# The validation rows that all shards share. More would cost a walk down every tree.
_MOST_VALIDATION_ROWS = 2**17
# In steps: the stay on the first block, and the share of all earlier steps that is added to it.
_FIRST_STAY, _STAY_SHARE = 3, 0.08


class Schedule(NamedTuple):
    """Block b is the chunks from `edges[b]` to the next, and belongs to shard b % `shards`.

    A shard holds one block at a time. It stays longer as the forest grows, since a new block
    must first go down all the trees.
    """

    fold: Fold
    edges: tuple[int, ...]
    shards: int

    def chunks(self, shard: int, step: int) -> range:
        own = range(shard, len(self.edges) - 1, self.shards)
        visit = int(math.log1p(step * _STAY_SHARE / _FIRST_STAY) / _STAY_SHARE)
        block = own[visit % len(own)]
        return range(*self.edges[block : block + 2])


class Step(NamedTuple):
    """What a `run` tells each shard, whose `known` trees the `new` ones follow.

    It grows a tree on one of so many `parts` of its block, or none if that is 0.
    """

    run: str
    number: int
    known: int
    new: Forest
    parts: int
    cut_gains: Array
    settings: Boosting
    start: BaseModel
    schedule: Schedule
    seed: int


class StepResult(NamedTuple):
    """A shard's tree, None if it lacks earlier ones, and the `fall` in its own rows' mean loss.

    `loss` and `weight` are sums over its validation rows, before the step.
    """

    tree: Forest | None
    fall: float = 0.0
    loss: float = 0.0
    weight: float = 0.0
    cut_gains: Array | float = 0.0


@dataclass
class _Block:
    """Its `margins` hold the first `trees`."""

    bins: Bins
    labels: WeightedLabels
    margins: Array
    trees: int = 0


class BoostingShard:
    """All that it holds can be made again from a step, to the same bits."""

    def __init__(self, number: int, loss: Loss, source: RowSource, edges: list[Array]):
        self._number, self._loss, self._source, self._edges = number, loss, source, edges
        self._first_rows = np.cumsum([0, *source.chunk_sizes("train")]).tolist()
        self._firsts, self._flat = np.cumsum([0, *map(len, edges)]), np.concatenate(edges)
        self._held: dict[range, _Block] = {}
        self._validation: _Block | None = None
        self._values = Forest.empty(loss.outputs).values
        self._splits = split_lists(
            Forest.empty(loss.outputs).predictor.nodes, self._firsts, self._flat
        )

    def take(self, step: Step, tick: Callable[[float], None]) -> StepResult:
        if self._splits.trees < step.known:
            return StepResult(None)
        self._extend(step.new.after(self._splits.trees - step.known))
        validated = self._validate(step, tick)
        if not step.parts:
            return StepResult(Forest.empty(self._loss.outputs), 0.0, *validated)
        block = self._caught_up(self._block(step, tick), tick)
        part, size = step.number % step.parts, len(block.margins)
        span = range(size * part // step.parts, size * (part + 1) // step.parts)
        rng = generator(
            step.seed, Purpose.SHARDS, step.number * step.schedule.shards + self._number
        )
        booster = Booster(block.bins, block.labels, block.margins, step.settings)
        booster.cut_gains += step.cut_gains
        rows = np.arange(span.start, span.stop, dtype=np.uint32)
        tree, _, fall = booster.next_tree(rows, span, rng)
        weights = block.labels.weights[span.start : span.stop]
        weight = weights.sum() if block.labels.is_weighted else len(span)
        return StepResult(
            tree, fall / (weight or 1.0), *validated, booster.cut_gains - step.cut_gains
        )

    def _extend(self, forest: Forest) -> None:
        new = split_lists(forest.predictor.nodes, self._firsts, self._flat)
        self._values = np.concatenate([self._values, forest.values[new.leaves]])
        self._splits = self._splits.followed_by(new)

    def _block(self, step: Step, tick: Callable[[float], None]) -> _Block:
        chunks = step.schedule.chunks(self._number, step.number)
        if chunks not in self._held:
            self._held.clear()
            self._held[chunks] = self._read((self._sides(step, c)[0] for c in chunks), step, tick)
        return self._held[chunks]

    def _validate(self, step: Step, tick: Callable[[float], None]) -> tuple[float, float]:
        if step.schedule.fold.refit:
            return 0.0, 0.0
        if self._validation is None:
            self._validation = self._read(self._validation_rows(step), step, tick)
        block = self._caught_up(self._validation, tick)
        _, targets, weights, _ = block.labels
        losses = self._loss.value(block.margins, targets)
        return float((weights * losses).sum()), float(weights.sum())

    def _validation_rows(self, step: Step) -> Iterable[Rows]:
        shards, has_groups = step.schedule.shards, self._source.summary.policy.groups
        wanted = _MOST_VALIDATION_ROWS // shards
        for chunk in range(self._number, len(self._first_rows) - 1, shards):
            yield (rows := self._sides(step, chunk)[1])
            wanted -= len(rows)
            is_past = self._first_rows[chunk + 1] >= step.schedule.fold.held_before
            if wanted <= 0 or (is_past and not has_groups):
                return

    def _sides(self, step: Step, chunk: int) -> list[Rows]:
        rows, policy = self._source.read("train", chunk), self._source.summary.policy
        sides = step.schedule.fold.sides(policy, rows, self._first_rows[chunk])
        return [rows if len(side) == len(rows) else rows[side] for side in sides]

    def _read(self, parts: Iterable[Rows], step: Step, tick: Callable[[float], None]) -> _Block:
        codes, margins, ys, weights = [np.empty((len(self._edges), 0), np.uint8)], [], [], []
        for rows in parts:
            tick(0.0)
            codes += [binned(x, self._firsts, self._flat) for _, x in dense_blocks(rows.x)]
            offset = 0.0 if rows.offset is None else rows.offset[:, None]
            margins.append(step.start.margins(rows.x) + offset)
            ys.append(rows.y)
            weights += [] if rows.weight is None else [rows.weight]
        targets = self._loss.targets(np.concatenate(ys))
        own = np.concatenate(weights)[:, None] if weights else np.broadcast_to(1.0, targets.shape)
        labels = WeightedLabels(self._loss, targets, own, bool(weights))
        codes = [np.hstack(codes)]
        release_freed_memory()
        return _Block(Bins.of_codes(codes[0], self._edges), labels, np.concatenate(margins))

    def _caught_up(self, block: _Block, tick: Callable[[float], None]) -> _Block:
        for first in range(block.trees, self._splits.trees, 256):
            tick(0.0)
            block.trees = min(first + 256, self._splits.trees)
            some = self._splits._replace(firsts=self._splits.firsts[first : block.trees + 1])
            add_binned(block.bins.codes, some, self._values, block.margins)
        return block
