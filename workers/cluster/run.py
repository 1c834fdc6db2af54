"""Training on a store: on Dask workers, or in this process when steps are too small to send."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from distributed import Client

from promise.contract.jobs import TrainingSpec
from promise.data.views import View, through
from promise.fitting.job import Outcome, train
from promise.fitting.site import Site
from promise.losses.base import Loss
from promise.oracle.base import Oracle
from promise.oracle.objective import Objective
from promise.pilot.errands import Hand
from promise.planning.costs import ROUND_TRIP_WORK, Workload
from promise.planning.plan import Plan
from promise.training.checkpoint import Checkpoints
from promise.training.clock import Clock
from promise.training.observer import Observer
from workers.cluster.actor import Parcel, StoredRows, warm_up
from workers.cluster.crew import Crew, wait_until
from workers.cluster.dask_oracle import DaskOracle
from workers.cluster.pilot_hands import PilotActor, WorkerHands
from workers.cluster.roster import Roster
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
        site = Site(store, store.schema, memory_bytes)
        if client:
            roster = stack.enter_context(closing(Roster(client)))
            wait_until(roster.alive, observer)
            team = Team(client, roster, observer, expected_workers, min_remote_work)
            site = ClusterSite(store, memory_bytes, team)
        return train(spec, site, observer, checkpoints=checkpoints, clock=clock)


@dataclass(frozen=True)
class Team:
    client: Client
    roster: Roster
    observer: Observer
    expected: int
    min_remote_work: float


class ClusterSite(Site):
    def __init__(self, store: Store, memory_bytes: int | None, team: Team):
        super().__init__(store, store.schema, memory_bytes, team.expected)
        self._store, self._team = store, team
        self.workers = max(1, team.expected, len(team.roster.alive()))

    def pilot_memory(self) -> float:
        return super().pilot_memory() if self.local_workers else math.inf

    @contextmanager
    def hands(
        self, views: Sequence[View], loss: Loss, rows: int
    ) -> Iterator[Callable[[], Sequence[Hand]]]:
        team, job = (
            self._team,
            Parcel((StoredRows(self._store.url, self._store.id, views), loss, rows)),
        )
        with closing(Crew(team.client, team.roster, job, team.observer, PilotActor)) as crew:
            yield WorkerHands(crew)

    def oracle(self, objective: Objective, views: Sequence[View], plan: Plan) -> Oracle:
        source, team = through(views, self.source), self._team
        work = Workload.of_plan(plan, source.summary)
        if work.row_work * plan.optimizer.batch_size < team.min_remote_work:
            return super().oracle(objective, views, plan)
        room_bytes = plan.room.shard_bytes if self.local_workers else math.inf
        job = Parcel((StoredRows(self._store.url, self._store.id, views), objective, room_bytes))
        with ExitStack() as stack:
            crew = stack.enter_context(closing(Crew(team.client, team.roster, job, team.observer)))
            crew.muster(team.expected)
            stack.pop_all()
        timing = work.step_timing(plan.preconditioner)
        return DaskOracle(objective, source, crew, timing, plan.room.workers)
