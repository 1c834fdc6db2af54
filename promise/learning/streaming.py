"""Boosting on a large table: one forest, from all rows, on all workers.

In a step each shard grows a tree on its own block of rows, and all those trees join the forest.
A tree therefore misses the others of its own step, and no more.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from promise.features.base_model import BaseModel
from promise.fitting.tasks import Tick
from promise.learning.sample import Sample, Sizes
from promise.learning.shards import Schedule, Step, StepResult
from promise.learning.stage_runner import Search
from promise.plain_data import stored
from promise.rows.blocks import Array
from promise.rows.splits import Fold
from promise.training.observer import Interrupted
from promise.trees.boosting import Boosting
from promise.trees.forest import Forest

# All shards correct the same errors. More would overshoot, or need a lower rate and more trees.
_MOST_SHARDS = 6
# Trees from fewer rows miss weak effects, so each shard beyond two needs this share of a block.
_LEAST_BLOCK_SHARE = 0.7
# The first trees see at least so many rows. Later ones get twice as many whenever the validation
# loss, over so many trees, falls by less than this share of what their own rows promised.
_FIRST_ROWS, _REVIEW_TREES, _BORNE_OUT = 2**18, 12, 0.5
# Once trees see whole blocks, so many of them, or this share of all, must lower the loss by
# `_STALL`. If not, the learning rate is halved, and after the last halving boosting stops.
_PATIENCE_TREES, _PATIENCE_SHARE, _STALL, _HALVINGS = 32, 0.1, 0.999, 2


@stored("Streamed")
@dataclass(frozen=True)
class Streamed:
    """The state between steps. `losses[i]` is the validation loss before step i.

    `falls[i]` is what the step's trees promised. From each of the steps in `refinements` on,
    trees see twice the rows or, once they see whole blocks, take half the learning rate.
    """

    shards: int
    forest: Forest
    losses: Array
    falls: Array
    cut_gains: Array
    refinements: tuple[int, ...] = ()
    is_done: bool = False


def stream_forest(
    search: Search,
    stage: str,
    start: BaseModel,
    settings: Boosting,
    progress_share: float,
    earlier: Streamed | None = None,
) -> Streamed:
    """Cut at its lowest loss. With an `earlier` run, it repeats that one's steps on all periods."""
    stages, sizes, _, seed = search
    key = "refit" if earlier else f"streamed-{settings.learning_rate:.3f}"
    fold = replace(sizes.held_out, refit=bool(earlier))
    chunks = stages.source.chunk_sizes("train")
    state = stages.cache.get(key) or _first_state(search, len(chunks), earlier)
    shards, most_steps = state.shards, max(1, settings.rounds // state.shards)
    schedule = _schedule(sizes, chunks, fold, shards)
    doublings = max(1, sizes.rows // (len(schedule.edges) - 1) // _FIRST_ROWS).bit_length() - 1
    last_step = len(earlier.forest.roots) // shards if earlier else most_steps
    rate, trees = settings.learning_rate, [state.forest]
    advance, saved_at = stages.begin(stage, progress_share), time.monotonic()
    deadline, done = saved_at + settings.seconds, 0.0

    def save() -> Streamed:
        stages.cache.put(key, whole := replace(state, forest=Forest.joined(trees)))
        return whole

    while not state.is_done:
        number = len(state.losses)
        is_last = number >= last_step or (number > 0 and time.monotonic() > deadline)
        level = sum(number >= step for step in state.refinements) - doublings
        own = replace(settings, learning_rate=rate / 2 ** max(level, 0))
        known, parts = number * shards - len(trees[-1].roots), 0 if is_last else 2 ** max(-level, 0)
        done = max(done, number / (last_step + 1), 0 if earlier else _share_done(state, level))
        try:
            step = Step(
                key, number, known, trees[-1], parts, state.cut_gains, own, start, schedule, seed
            )
            results = _take(search, step, trees, partial(_constant_tick, advance, done))
        except Interrupted:
            save()
            raise
        trees.append(Forest.joined([result.tree for result in results if result.tree]))
        state = replace(_recorded(state, results), is_done=is_last)
        if not earlier:
            state = _reviewed(state, level)
            stages.record_curve(shards, state.losses)
        if state.is_done and not earlier:
            trees = [Forest.joined(trees).first(shards * int(state.losses.argmin()))]
        if state.is_done or time.monotonic() - saved_at > stages.checkpoint_seconds:
            state, saved_at = save(), time.monotonic()
    advance(1.0)
    return state


def _first_state(search: Search, chunks: int, earlier: Streamed | None) -> Streamed:
    none, sizes = np.empty(0), search.sizes
    if earlier:
        return Streamed(
            earlier.shards, earlier.forest.first(0), none, none, np.zeros(1), earlier.refinements
        )
    fed = int(sizes.rows / (_LEAST_BLOCK_SHARE * sizes.block_rows))
    shards = min(search.stages.workers, _MOST_SHARDS, fed)
    return Streamed(
        min(max(2, shards), chunks), Forest.empty(sizes.outputs), none, none, np.zeros(1)
    )


def _schedule(sizes: Sizes, chunks: Sequence[int], fold: Fold, shards: int) -> Schedule:
    """Blocks of equal size, as many for each shard."""
    each = min(math.ceil(sizes.rows / (shards * sizes.block_rows)), len(chunks) // shards)
    edges = np.linspace(0, len(chunks), each * shards + 1).round().astype(int)
    return Schedule(fold, tuple(edges.tolist()), shards)


def _constant_tick(advance: Tick, done: float, _: float) -> None:
    advance(done)


def _take(search: Search, step: Step, trees: list[Forest], tick: Tick) -> list[StepResult]:
    """A worker that is new to a shard gets all the `trees`."""
    tasks = [partial(_on_shard, shard=k, step=step) for k in range(step.schedule.shards)]
    results = search.stages.compute(tasks, tick)
    if any(result.tree is None for result in results):
        return _take(search, step._replace(known=0, new=Forest.joined(trees)), trees, tick)
    return results


def _on_shard(sample: Sample, tick: Tick, shard: int, step: Step) -> StepResult:
    return sample.shard(shard, step.run).take(step, tick)


def _recorded(state: Streamed, results: list[StepResult]) -> Streamed:
    fall, loss, weight = np.sum([result[1:4] for result in results], axis=0)
    losses = np.append(state.losses, np.nan_to_num(loss / (weight or 1.0), nan=np.inf))
    gains = state.cut_gains + sum(result.cut_gains for result in results)
    return replace(state, losses=losses, falls=np.append(state.falls, fall), cut_gains=gains)


def _reviewed(state: Streamed, level: int) -> Streamed:
    """`level` counts the halvings so far; below 0, the doublings to come."""
    losses, waited = state.losses, len(state.losses) - max(state.refinements, default=0)
    if level < 0:
        steps = math.ceil(_REVIEW_TREES / state.shards)
        promised = state.falls[-steps - 1 : -1].sum()
        is_due = waited > steps and losses[-steps - 1] - losses[-1] <= _BORNE_OUT * promised
    else:
        steps = _patience(state)
        is_due = waited > steps and losses[-steps:].min() >= _STALL * losses[:-steps].min()
    if is_due and level == _HALVINGS:
        return replace(state, is_done=True)
    return replace(state, refinements=(*state.refinements, len(losses))) if is_due else state


def _patience(state: Streamed) -> int:
    return max(
        math.ceil(_PATIENCE_TREES / state.shards), round(_PATIENCE_SHARE * len(state.losses))
    )


def _share_done(state: Streamed, level: int) -> float:
    """A guess, from gains that fall with the square of the number of trees."""
    losses, steps = state.losses, _patience(state)
    if len(losses) < 2:
        return 0.0
    earlier = losses[max(len(losses) - 1 - steps, 0)]
    gain = np.nan_to_num(1 - losses[-1] / earlier) if earlier > 0 else 0.0
    until_stall = len(losses) * math.sqrt(max(gain / (1 - _STALL), 1))
    return len(losses) / (until_stall + steps * (_HALVINGS + 1 - max(level, 0)))
