"""Training on a store: on Dask workers, or in this process when steps are too small to send."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from distributed import Client

from promise.contract.jobs import TrainingSpec
from promise.fitting.backend import ComputeBackend
from promise.fitting.job import Outcome, train
from promise.fitting.tasks import Executor
from promise.oracle.base import Oracle
from promise.oracle.objective import Objective
from promise.planning.costs import ROUND_TRIP_WORK, Workload
from promise.planning.plan import Plan
from promise.rows.source import RowSource
from promise.rows.views import View, through
from promise.training.checkpoint import Checkpoints
from promise.training.clock import Clock
from promise.training.observer import Observer
from workers.cluster.actor import Payload, ShardActor, StoredRows, warm_up
from workers.cluster.actor_pool import ActorPool, wait_until
from workers.cluster.dask_oracle import DaskOracle
from workers.cluster.executors import TaskActor, TaskExecutor, WorkerExecutors
from workers.cluster.live_workers import LiveWorkers
from workers.store.reader import Store

__all__ = ["MIN_REMOTE_WORK", "run_training", "warm_up"]

# Below this, halving a step between two workers saves less than the round trip costs.
MIN_REMOTE_WORK = 2 * ROUND_TRIP_WORK


def run_training(
    spec: TrainingSpec,
    store: Store,
    *,
    client: Client | None,
    observer: Observer,
    checkpoint_dir: Path | None = None,
    checkpoint_seconds: float = 30,
    elapsed: float = 0,
    memory_bytes: int | None = None,
    min_remote_work: float = MIN_REMOTE_WORK,
    expected_workers: int = 0,
) -> Outcome:
    """Train, from the newest checkpoint in `checkpoint_dir` if it has one.

    `expected_workers` are those on this machine, which share `memory_bytes` with this process.
    """
    clock = Clock(elapsed)
    checkpoints = Checkpoints(checkpoint_dir, checkpoint_seconds) if checkpoint_dir else None
    with ExitStack() as stack:
        backend = ComputeBackend(store, store.schema, memory_bytes)
        if client:
            live = stack.enter_context(closing(LiveWorkers(client)))
            wait_until(live.alive, observer)
            cluster = Cluster(client, live, observer, expected_workers, min_remote_work)
            backend = DaskBackend(store, memory_bytes, cluster)
        return train(spec, backend, observer, checkpoints=checkpoints, clock=clock)


@dataclass(frozen=True)
class Cluster:
    client: Client
    live: LiveWorkers
    observer: Observer
    expected: int
    min_remote_work: float


class DaskBackend(ComputeBackend):
    def __init__(self, store: Store, memory_bytes: int | None, cluster: Cluster):
        super().__init__(store, store.schema, memory_bytes, cluster.expected)
        self._store, self._cluster = store, cluster
        self.workers = max(1, cluster.expected, len(cluster.live.alive()))

    def executor_memory(self) -> float:
        return super().executor_memory() if self.local_workers else math.inf

    @contextmanager
    def executors(
        self, views: Sequence[View], hold: Callable[[RowSource], object]
    ) -> Iterator[Callable[[], Sequence[Executor]]]:
        with closing(self._pool(TaskActor, views, hold)) as pool:
            yield WorkerExecutors(pool, TaskExecutor)

    def oracle(self, objective: Objective, views: Sequence[View], plan: Plan) -> Oracle:
        source, cluster = through(views, self.source), self._cluster
        work = Workload.of_plan(plan, source.summary)
        if work.row_work * plan.optimizer.batch_size < cluster.min_remote_work:
            return super().oracle(objective, views, plan)
        room_bytes = plan.room.shard_bytes if self.local_workers else math.inf
        with ExitStack() as stack:
            pool = self._pool(ShardActor, views, objective, room_bytes)
            stack.callback(pool.close)
            pool.wait_for_workers(cluster.expected)
            stack.pop_all()
        timing = work.step_timing(plan.preconditioner)
        return DaskOracle(objective, source, pool, timing, plan.room.workers)

    def _pool(self, actor: type, views: Sequence[View], *arguments: object) -> ActorPool:
        cluster, views = self._cluster, (*self.own_views, *views)
        rows = StoredRows(self._store.url, self._store.id, views)
        job = Payload((rows, *arguments))
        return ActorPool(cluster.client, cluster.live, job, cluster.observer, actor)
