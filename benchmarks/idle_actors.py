"""The engine's CPU time for a step, among real actors that answer at once and so need no core."""

import logging
import multiprocessing
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
from distributed import Client

from promise.contract.datasets import DatasetSpec
from promise.contract.jobs import TrainingSpec
from promise.oracle.shard import GradientSums, Shard
from promise.training.observer import Interrupted, Observer
from workers.cluster.run import run_training
from workers.cluster.scheduler import Cluster, local_scheduler, prepare_dask
from workers.importing.importer import import_dataset
from workers.store.reader import Store

BATCH, _STEPS = 65_536, 40


def engine_seconds(counts: Sequence[int], features: int) -> dict[int, float]:
    """For each number of workers, in rising order."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    prepare_dask()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:

        def start(target: object, *arguments: object) -> None:
            process = context.Process(target=target, args=arguments)
            process.start()
            stack.callback(process.kill)

        request = DatasetSpec(name="events", simulate={"rows": BATCH * _STEPS}, test_fraction=0)
        store = import_dataset(request, f"{folder}/events", scratch=Path(folder))
        ours, theirs = context.Pipe()
        start(_schedule, theirs)
        cluster, seconds = ours.recv(), {}
        with cluster.connect() as client:
            for count in counts:
                for number in range(max(seconds, default=0), count):
                    start(_idle, cluster, f"idle-{number}")
                client.wait_for_workers(count, timeout=300)
                seconds[count] = _step_seconds(client, store, features)
    return seconds


def _schedule(pipe: Connection) -> None:
    logging.disable(logging.INFO)
    with local_scheduler() as cluster:
        pipe.send(cluster)
        pipe.recv()


def _idle(cluster: Cluster, name: str) -> None:
    def gradient(shard: Shard, rows: object, old: np.ndarray, w: np.ndarray) -> GradientSums:
        return GradientSums(old, np.zeros_like(w), 0.0, 1.0)

    Shard.gradient = gradient
    logging.disable(logging.INFO)
    prepare_dask()
    cluster.work(name)


class _Stopwatch(Observer):
    def __init__(self) -> None:
        self.readings: list[float] = []

    def stepped(self, epoch: float) -> None:
        self.readings.append(time.process_time())

    def should_stop(self) -> bool:
        return len(self.readings) >= _STEPS


def _step_seconds(client: Client, store: Store, features: int) -> float:
    spec = TrainingSpec(
        features={"kind": "fourier", "count": features},
        optimizer={"batch_size": BATCH},
        preconditioner={"kind": "none"},
        epochs=1,
    )
    stopwatch = _Stopwatch()
    with suppress(Interrupted):
        run_training(spec, store, client=client, observer=stopwatch)
    return float(np.diff(stopwatch.readings)[4:].mean())
