"""What a plan needs of this machine's memory, and how it keeps within a limit."""

from bisect import bisect_left
from dataclasses import dataclass

import psutil

from promise.cgroups import memory_limit
from promise.contract.errors import InputError
from promise.optimizers.proximal import MOST_WORKING
from promise.planning.costs import Workload
from promise.planning.plan import Plan, Room
from promise.rows.source import RowSource

# What starting and connecting add to the engine, and to a worker. No job is refused for these.
_ENGINE_BYTES, _WORKER_BYTES = 25e6, 15e6
_MOST_WORKERS = 2**14


def usable_memory() -> int:
    """The machine's memory, or this process's cgroup limit where that is lower."""
    return int(min(psutil.virtual_memory().total, memory_limit()))


def find_room(plan: Plan, source: RowSource, local_workers: int, memory_bytes: int) -> Room:
    """As many workers as fit, and what is then left for caches. Refuses if not even one fits.

    Only `local_workers` share this memory. Any others cost it no more than their answers.
    """
    needs = _Needs.of(plan, source, local_workers)
    if needs.least(1) > memory_bytes:
        raise needs.refusal(memory_bytes)

    def spare(workers: int) -> float:
        started = _ENGINE_BYTES + _WORKER_BYTES * min(workers, local_workers)
        return memory_bytes - started - needs.least(workers)

    counts = range(1, (local_workers or _MOST_WORKERS) + 1)
    workers = max(1, bisect_left(counts, True, key=lambda count: spare(count) < 0))
    # Without local workers, this machine holds a shard only when the job uses no worker at all.
    shards = workers if local_workers else 1
    return Room(workers, needs.least_shard + max(0, spare(shards)) / shards)


@dataclass(frozen=True)
class _Needs:
    """Bytes, beyond what idle processes hold."""

    plan: Plan
    work: Workload
    local_workers: int
    scored_rows: int
    least_shard: float

    @classmethod
    def of(cls, plan: Plan, source: RowSource, local_workers: int) -> "_Needs":
        work = Workload.of_plan(plan, source.summary)
        row_bytes = (12 if source.summary.sparse else 4) * work.values_per_row + 16
        chunk_bytes = row_bytes * max(source.chunk_sizes("train"))
        scored_rows = max(sum(source.chunk_sizes("test")), plan.validation_rows)
        return cls(plan, work, local_workers, scored_rows, 8 * chunk_bytes)

    def least(self, workers: int) -> float:
        """When this many workers are used, and their caches are as small as can be."""
        work, optimizer = self.work, self.plan.optimizer
        shards = workers if self.local_workers else 1
        features = work.feature_map.held_bytes(work.inputs, work.regions * work.features)
        answers = work.step_timing(self.plan.preconditioner).useful_workers(work.rows, workers)
        return (
            work.table_bytes(optimizer.kind)
            + work.batch_bytes(optimizer.batch_size)
            + (1 + self.local_workers) * features
            + (128 * (1 + shards) + 8 * answers) * work.weights
            + max(self._building(workers), self._scoring())
            + shards * self.least_shard
        )

    def refusal(self, memory_bytes: int) -> InputError:
        plan, work, needed = self.plan, self.work, self.least(1)
        rest = needed - self._building(1)
        if work.table_bytes(plan.optimizer.kind) > needed / 2:
            field, advice = "optimizer.kind", 'Use "sgd", which keeps no table'
        elif plan.proximal:
            field, advice = "dataset", "Its steps take all rows at once, so use fewer rows"
        elif work.batch_bytes(plan.optimizer.batch_size) > needed / 2:
            field, advice = "optimizer.batch_size", "Lower optimizer.batch_size"
        elif rest <= memory_bytes and rest <= needed / 2:
            size = "rank" if plan.preconditioner.rank else "hessian_batch_size"
            field, advice = f"preconditioner.{size}", f"Lower preconditioner.{size}"
        elif self.scored_rows * self._bytes_per_scored_row > needed / 2:
            field, advice = "dataset", "Hold out fewer test rows"
        elif "count" in work.feature_map.settings:
            field, advice = "features.count", "Lower features.count"
        else:
            field, advice = "dataset", "Use fewer rows or columns"
        return InputError(
            f"This job needs about {needed / 1e9:,.2f} GB of memory, but "
            f"{memory_bytes / 1e9:,.2f} GB is available. {advice}.",
            code="out_of_memory",
            field=field,
        )

    def _building(self, workers: int) -> float:
        """Each builder holds three parts at once, and the engine then holds one from each."""
        work, options = self.work, self.plan.preconditioner
        builders = work.step_timing(options).useful_workers(options.hessian_batch_size, workers)
        if self.plan.proximal:
            side = min(work.outputs * (work.features + 1), MOST_WORKING)
            return 8 * side**2 * (4 + workers * (3 if self.local_workers else 1))
        held = work.inverse_bytes(options)
        part = 0 if work.sparse else held
        making = held + 3 * part * (builders if self.local_workers else 1)
        return builders * part + max(making, work.preconditioner_bytes(options, 0))

    def _scoring(self) -> float:
        held = self.work.inverse_bytes(self.plan.preconditioner)
        return held + self.scored_rows * self._bytes_per_scored_row

    @property
    def _bytes_per_scored_row(self) -> int:
        """An `Evaluation` in parts and joined, and the sort behind the AUC."""
        return 128 + 32 * self.work.candidates
