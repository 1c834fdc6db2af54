"""Training on a store: on Dask workers, or in this process when steps are too small to send."""

from contextlib import ExitStack, closing
from pathlib import Path

from distributed import Client

from promise.contract.jobs import TrainingSpec
from promise.oracle.base import LocalOracle, Oracle
from promise.oracle.problem import Problem
from promise.planning.costs import ROUND_TRIP_WORK, Shape
from promise.planning.resolve import resolve
from promise.training.checkpoint import Checkpoints
from promise.training.clock import Clock
from promise.training.observer import Observer
from promise.training.run import Outcome, Run
from workers.cluster.actor import Parcel, warm_up
from workers.cluster.crew import Crew, wait_until
from workers.cluster.dask_oracle import DaskOracle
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
    """Resolve `spec` and train, from the newest checkpoint in `checkpoint_dir` if it has one."""
    clock = Clock(elapsed)
    with ExitStack() as stack:
        workers = 1
        if client:
            roster = stack.enter_context(closing(Roster(client)))
            wait_until(roster.alive, observer)
            workers = max(1, expected_workers, len(roster.alive()))
        spec = resolve(spec, store, schema=store.schema, workers=workers, memory_bytes=memory_bytes)
        problem = Problem.build(spec, store)
        shape = Shape.of(spec.features, store.summary)
        oracle: Oracle
        if client and shape.row_work * (spec.optimizer.batch_size or 0) >= min_remote_work:
            crew = Crew(client, roster, Parcel((store.url, store.id, problem)), observer)
            step_model = shape.step_model(spec.preconditioner)
            oracle = stack.enter_context(closing(DaskOracle(problem, store, crew, step_model)))
            crew.muster(expected_workers)
        else:
            oracle = stack.enter_context(closing(LocalOracle(problem, store)))
        checkpoints = Checkpoints(checkpoint_dir, checkpoint_seconds) if checkpoint_dir else None
        return Run(spec, oracle, observer, checkpoints, clock).finish(store.schema)
