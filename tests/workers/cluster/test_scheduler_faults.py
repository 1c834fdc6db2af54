"""A scheduler in a process of its own, which drops clients, freezes, or is installed otherwise."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from promise.contract.datasets import DatasetSpec
from promise.contract.errors import PromiseError
from promise.contract.jobs import TrainingSpec
from promise.training.observer import Observer
from workers.cluster import actor_pool, live_workers
from workers.cluster.run import run_training
from workers.cluster.scheduler import Cluster
from workers.importing.importer import import_dataset

pytestmark = pytest.mark.timeout(90)

SPEC = TrainingSpec(optimizer={"kind": "saga", "batch_size": 500}, epochs=3)
SCHEDULER = """
import asyncio, sys
from distributed import Scheduler
sys.modules.update(promise=None, workers=None)  # neither can be imported

async def main():
    scheduler = await Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0")
    print(scheduler.address, flush=True)
    await scheduler.finished()

asyncio.run(main())
"""
WORKER = "import sys, workers.cluster.scheduler as s; s.Cluster(sys.argv[1]).work('worker')"


@contextmanager
def python(program, *arguments):
    command = [sys.executable, "-c", program, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def scheduler():
    with python(SCHEDULER) as process:
        process.cluster = Cluster(process.stdout.readline().strip())
        with python(WORKER, process.cluster.address):
            yield process


@pytest.fixture
def client(scheduler):
    with scheduler.cluster.connect() as client:
        yield client


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    spec = DatasetSpec(name="events", simulate={"rows": 4000})
    return import_dataset(spec, str(folder / "events"), scratch=folder)


class Midway(Observer):
    def __init__(self, action=lambda: None):
        self.action, self.waits = action, []

    def point(self, point):
        if point.seq == 2:
            self.action()

    def waiting(self, reason):
        self.waits.append(reason)


def loss(store, client, observer=None):
    outcome = run_training(
        SPEC, store, client=client, observer=observer or Midway(), min_remote_work=0
    )
    return pytest.approx(outcome.result.test_loss, abs=1e-9)


def test_the_scheduler_needs_no_promise_train(store, client):
    assert loss(store, client) == loss(store, None).expected


def test_a_call_under_way_when_the_scheduler_drops_us_is_made_again(store, client):
    def drop_actors(dask_worker):
        """What a worker does as soon as the scheduler has lost the actors' client."""
        dask_worker.state.actors.clear()

    observer = Midway(lambda: client.run(drop_actors))
    assert loss(store, client, observer) == loss(store, None).expected


def test_a_job_outlives_its_connection_to_the_scheduler(store, client):
    def hang_up(dask_scheduler, name=client.id):
        dask_scheduler.client_comms[name].comm.abort()

    observer = Midway(lambda: client.run_on_scheduler(hang_up))
    assert loss(store, client, observer) == loss(store, None).expected


def test_a_slow_worker_is_named_meanwhile(store, client, monkeypatch):
    def occupy(dask_worker):
        import time

        dask_worker.executors["actor"].submit(time.sleep, 4)  # Its CPU is read with a lag.

    monkeypatch.setattr(actor_pool, "SLOW_SECONDS", 0.3, raising=False)
    observer = Midway(lambda: client.run(occupy))
    loss(store, client, observer)
    (address,) = client.nthreads()
    assert observer.waits[-2:] == [f"an answer from the worker at {address}", None]


@pytest.mark.slow
def test_a_worker_that_computes_for_long_is_not_waited_for(store, client, monkeypatch):
    def occupy(dask_worker):
        import time

        import numpy as np

        def compute(until):
            while time.monotonic() < until:
                np.sin(np.arange(1e6))

        dask_worker.executors["actor"].submit(compute, time.monotonic() + 4)

    monkeypatch.setattr(actor_pool, "SLOW_SECONDS", 3)
    observer = Midway(lambda: client.run(occupy))
    loss(store, client, observer)
    assert not any("an answer" in reason for reason in observer.waits if reason)


def test_a_frozen_scheduler_is_given_up_and_no_worker_is_blamed(
    store, scheduler, client, monkeypatch
):
    monkeypatch.setattr(live_workers, "ANSWER_SECONDS", 0.05, raising=False)
    scheduler.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(PromiseError, match="scheduler was lost"):
            loss(store, client)
    finally:
        scheduler.send_signal(signal.SIGCONT)


def test_a_scheduler_whose_dask_cannot_read_our_tasks_is_named(store, scheduler, client):
    def grow_old(dask_scheduler):
        import distributed.scheduler as module

        versions = dask_scheduler.versions()
        versions["packages"]["distributed"] = "2024.1.0"
        dask_scheduler.handlers["versions"] = lambda packages=None: versions
        module.deserialize = lambda *_, **__: __import__("dask._module_of_a_later_release")

    client.run_on_scheduler(grow_old)
    with pytest.raises(PromiseError, match=r"scheduler at tcp://.* distributed 2024\.1\.0"):
        loss(store, client)
