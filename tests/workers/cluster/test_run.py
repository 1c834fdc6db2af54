"""Training on real Dask worker processes, as they come, hang and die."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

from promise.contract.datasets import DatasetSpec
from promise.contract.errors import PromiseError
from promise.contract.jobs import TrainingSpec
from promise.fitting.tasks import run_tasks
from promise.optimizers import OPTIMIZERS
from promise.planning import costs as shape
from promise.planning import step_timing
from promise.preconditioners import PRECONDITIONERS
from promise.training.observer import Interrupted
from tests.live_server import wait_for
from tests.promise.encoding.test_crosses import sales
from tests.promise.problems import Recorder
from workers.cluster import actor_pool, dask_oracle, live_workers, remote
from workers.cluster.run import Cluster, DaskBackend, run_training
from workers.importing.importer import import_dataset
from workers.store.reader import Store

SPEC = TrainingSpec(
    features={"kind": "fourier", "count": 150},
    optimizer={"batch_size": 4500},
    preconditioner={"rank": 30},
    epochs=3,
)
WORKER = """
import sys
from workers.cluster.scheduler import Cluster, prepare_dask
prepare_dask()
Cluster(sys.argv[1]).work(sys.argv[2])
"""


class Farm:
    """A scheduler and as many worker processes as a test asks for."""

    def __init__(self, client):
        self.client, self.processes, self.started = client, {}, 0

    def add(self, prelude="", cwd=None):
        self.started += 1
        name = f"worker-{self.started}"
        command = [sys.executable, "-c", prelude + WORKER, self.client.scheduler.address, name]
        self.processes[name] = subprocess.Popen(command, cwd=cwd, stderr=subprocess.DEVNULL)
        self._settle()
        return self.processes[name]

    def resize(self, count):
        while len(self.processes) > count:
            self.kill()
        while len(self.processes) < count:
            self.add()

    def kill(self):
        _, process = self.processes.popitem()
        process.kill()
        process.wait()
        self._settle()

    def addresses(self):
        workers = self.client.scheduler_info(n_workers=-1)["workers"]
        return {worker["name"]: address for address, worker in workers.items()}

    def _settle(self):
        while self.addresses().keys() != self.processes.keys():
            time.sleep(0.05)


@pytest.fixture(scope="module")
def farm():
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, direct_to_workers=True, set_as_default=False) as client,
    ):
        farm = Farm(client)
        yield farm
        farm.resize(0)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    spec = DatasetSpec(name="events", simulate={"rows": 40_000})
    return import_dataset(spec, str(folder / "events"), scratch=folder)


@pytest.fixture(scope="module")
def expected(store):
    return pytest.approx(train(store, None).result.test_loss, abs=1e-6)


def train(store, farm, spec=SPEC, observer=None, **options):
    client, observer = farm and farm.client, observer or Recorder()
    return run_training(spec, store, client=client, observer=observer, min_remote_work=0, **options)


class At(Recorder):
    """Does something once, in the middle of the first epoch."""

    def __init__(self, action):
        super().__init__()
        self.action = action

    def point(self, point):
        super().point(point)
        if point.seq == 4:
            self.action()


def test_a_worker_gives_back_what_its_actor_held_once_the_pool_closes(store, farm):
    farm.resize(1)
    (worker,) = (psutil.Process(process.pid) for process in farm.processes.values())

    def fill(held, tick):
        """A cycle of blocks too small to be mapped, below one that stays."""
        held += [held, *(np.ones(2**12) for _ in range(2**13))]
        sys.modules["numpy"].pinned = np.ones(2**12)
        return len(held)

    with closing(live_workers.LiveWorkers(farm.client)) as live:
        backend = DaskBackend(store, None, Cluster(farm.client, live, Recorder(), 1, 0))
        with backend.executors([], lambda rows: []) as executors:
            list(run_tasks([("fill", fill)], executors, lambda done: None))
            full = worker.memory_info().rss
        wait_for(lambda: worker.memory_info().rss < full - 0.7 * 2**28, timeout=30)


@pytest.mark.parametrize("workers", [1, 2])
def test_memory_and_any_number_of_workers_agree(store, farm, expected, workers):
    farm.resize(workers)
    assert train(store, farm).result.test_loss == expected


@pytest.mark.parametrize(
    ("optimizer", "kind"), list(zip([*OPTIMIZERS] * 2, [*PRECONDITIONERS, "none"], strict=False))
)
@pytest.mark.parametrize("sparse", [False, True])
def test_every_method_runs_on_workers(store, farm, tmp_path, optimizer, kind, sparse):
    farm.resize(2)
    if sparse:
        rng = np.random.default_rng(0)
        columns = np.sort(rng.integers(0, 100, (600, 3)) + np.array([1, 101, 201]))
        lines = [f"{int(a % 2)} {a}:1 {b}:0.5 {c}:2\n" for a, b, c in columns]
        (tmp_path / "rows.svm").write_text("".join(lines))
        request = DatasetSpec(name="rows", source=str(tmp_path / "rows.svm"))
        store = import_dataset(request, str(tmp_path / "rows"), scratch=tmp_path)
        assert store.summary.sparse
    options = {"kind": kind, "hessian_batch_size": None if kind == "none" else 200}
    batch = {
        "kind": optimizer,
        "batch_size": store.summary.rows // (1 if optimizer == "newton" else 4),
    }
    local = train(store, None, TrainingSpec(optimizer=batch, preconditioner=options, epochs=2))
    remote = train(store, farm, TrainingSpec(**local.plan.as_request()))
    assert local.result.test_loss < np.log(2)
    assert remote.result.test_loss == pytest.approx(local.result.test_loss, abs=1e-7)


def test_a_step_goes_to_no_more_workers_than_shorten_it(store, farm, expected, monkeypatch):
    monkeypatch.setattr(step_timing, "_ALWAYS_USEFUL", 1)
    monkeypatch.setattr(shape, "_MESSAGE_WORK", 1e9)
    asked, result = set(), actor_pool.ActorPool.result

    def record(self, member, *arguments):
        asked.add(member.address)
        return result(self, member, *arguments)

    monkeypatch.setattr(actor_pool.ActorPool, "result", record)
    farm.resize(2)
    assert train(store, farm).result.test_loss == expected
    assert len(asked) == 1


def relaying(monkeypatch, farm):
    """Four workers in two groups. The list gets the methods that the engine calls."""
    monkeypatch.setattr(step_timing, "_ALWAYS_USEFUL", 1)
    monkeypatch.setattr(shape, "_MESSAGE_WORK", 1)
    methods, call = [], remote.RemoteActor.call

    def record(self, method, *arguments):
        methods.append(method)
        return call(self, method, *arguments)

    monkeypatch.setattr(remote.RemoteActor, "call", record)
    farm.resize(4)
    return methods


def test_workers_that_cannot_reach_each_other_give_the_relays_bits(
    store, farm, expected, monkeypatch
):
    def cut_off():
        from workers.cluster.remote import Contact

        async def refuse(*_):
            raise OSError("unreachable")

        Contact.whole, Contact.call = Contact.call, refuse

    def mend():
        from workers.cluster.remote import Contact

        Contact.call = Contact.whole

    methods = relaying(monkeypatch, farm)
    relayed = train(store, farm)
    assert relayed.result.test_loss == expected
    assert methods.count("relay") > 5 * methods.count("compute")
    methods.clear()
    farm.client.run(cut_off)
    direct = train(store, farm)
    farm.client.run(mend)
    assert methods.count("compute") > 5 * methods.count("relay")
    np.testing.assert_array_equal(direct.model.coef, relayed.model.coef)


@pytest.mark.parametrize("place", [0, 1], ids=["in a group", "relaying"])
@pytest.mark.parametrize(
    "harm", [signal.SIGKILL, pytest.param(signal.SIGSTOP, marks=pytest.mark.slow)], ids=str
)
def test_a_group_outlives_any_of_its_workers(store, farm, expected, monkeypatch, place, harm):
    monkeypatch.setattr(live_workers, "SILENCE_SECONDS", 2)
    relaying(monkeypatch, farm)
    name, _ = sorted(farm.addresses().items(), key=lambda pair: pair[1])[place]
    victim = farm.processes[name] = farm.processes.pop(name)
    observer = At(lambda: victim.send_signal(harm))
    assert train(store, farm, observer=observer).result.test_loss == expected
    farm.kill()


def test_a_damaged_chunk_fails_the_job_by_name(store, farm, tmp_path):
    farm.resize(2)
    shutil.copytree(store.url, tmp_path / "copy")
    chunk = tmp_path / "copy/train/x/c.1.0"
    chunk.write_bytes(chunk.read_bytes()[::-1])
    with pytest.raises(PromiseError, match=r"train/x/c\.1\.0"):
        train(Store.open(str(tmp_path / "copy")), farm)


def test_a_dead_workers_rows_are_taken_over(store, farm, expected):
    farm.resize(2)
    assert train(store, farm, observer=At(farm.kill)).result.test_loss == expected


def test_a_frozen_workers_rows_are_taken_over(store, farm, expected, monkeypatch):
    monkeypatch.setattr(live_workers, "SILENCE_SECONDS", 2)
    farm.resize(1)
    frozen = farm.add()
    observer = At(lambda: os.kill(frozen.pid, signal.SIGSTOP))
    assert train(store, farm, observer=observer).result.test_loss == expected
    farm.kill()


def test_a_hung_worker_that_still_sends_heartbeats_is_left_behind(
    store, farm, expected, monkeypatch
):
    def hang():
        from promise.oracle.shard import Shard

        Shard.gradient = lambda *_, w: time.sleep(10**4)

    monkeypatch.setattr(dask_oracle, "HANG_SECONDS", 1)
    farm.resize(2)
    newest = farm.addresses()[list(farm.processes)[-1]]
    observer = At(lambda: farm.client.run(hang, workers=[newest]))
    assert train(store, farm, observer=observer).result.test_loss == expected
    farm.kill()


def test_a_worker_that_joins_is_put_to_use(store, farm, tmp_path):
    farm.resize(1)
    mark = tmp_path / "computed"
    spy = (
        "import pathlib; from promise.oracle.shard import Shard; gradient = Shard.gradient\n"
        f"Shard.gradient = lambda *a, w: pathlib.Path({str(mark)!r}).touch() or gradient(*a, w)"
    )
    observer = At(lambda: farm.add(spy))
    observer.should_stop = mark.exists
    with pytest.raises(Interrupted):
        train(store, farm, SPEC.model_copy(update={"epochs": 2000}), observer)
    farm.kill()


def test_with_no_workers_the_job_waits_and_says_so(store, farm, expected):
    farm.resize(1)
    observer = At(farm.kill)
    observer.waiting = lambda reason: (observer.waits.append(reason), reason and farm.add())
    assert train(store, farm, observer=observer).result.test_loss == expected
    assert observer.waits == ["workers", None]


def test_a_worker_that_never_answers_is_named(store, farm, monkeypatch):
    monkeypatch.setattr(actor_pool, "UNREACHED_SECONDS", 0.5)
    farm.resize(0)
    farm.add(
        "import time, workers.cluster.actor as actor; actor.version = lambda: time.sleep(10**4)"
    )
    observer = Recorder()
    observer.should_stop = lambda: bool(observer.warnings)
    with pytest.raises(Interrupted):
        train(store, farm, observer=observer)
    assert "does not answer the server" in observer.warnings[0]
    farm.kill()


def test_a_worker_of_another_version_is_named(store, farm):
    farm.resize(1)
    farm.add("import workers.cluster.actor; workers.cluster.actor.__version__ = '99.0'")
    with pytest.raises(PromiseError, match=r"worker at tcp://.* has version 99\.0"):
        train(store, farm)
    farm.kill()


def test_a_worker_that_cannot_see_the_store_is_named(store, farm, monkeypatch):
    farm.resize(1)
    monkeypatch.setattr(store, "url", store.url + "-not-mounted")
    with pytest.raises(PromiseError, match=r"worker at tcp://.* cannot see the dataset"):
        train(store, farm)


def test_a_model_search_is_the_same_here_and_on_workers_that_die(farm, tmp_path):
    request = DatasetSpec(name="few", simulate={"rows": 500})
    store = import_dataset(request, str(tmp_path / "few"), scratch=tmp_path)
    spec, observer = TrainingSpec(features="learned", epochs=1), Recorder()
    farm.resize(2)

    def kill_one(pilot):
        if pilot.stage == "boosting trees" and pilot.progress and len(farm.processes) == 2:
            farm.kill()

    observer.preparing = kill_one
    here, there = train(store, None, spec).model, train(store, farm, spec, observer).model
    assert len(farm.processes) == 1
    np.testing.assert_equal(there.features.arrays(), here.features.arrays())
    np.testing.assert_equal(there.base_model.arrays(), here.base_model.arrays())
    np.testing.assert_allclose(there.coef, here.coef, atol=1e-6)


def test_an_l1_penalty_is_chosen_and_fitted_on_workers(store, farm):
    farm.resize(2)
    spec = TrainingSpec(l1=[0.01, 0.5])
    local, on_workers = (train(store, where, spec).model.coef for where in (None, farm))
    assert 0 < np.count_nonzero(local) < len(local)
    np.testing.assert_allclose(on_workers, local, rtol=1e-6)


@pytest.mark.slow
def test_crosses_are_the_same_here_and_on_workers_that_die(farm, load):
    table, y = sales(2000)
    table.loc[1990:, "shop"] = "a shop that only the test rows have"
    store, observer = load(table.assign(label=y).to_csv(index=False), test_rows=200), Recorder()
    spec = TrainingSpec(features="trees", epochs=1)
    farm.resize(2)

    def kill_one(pilot):
        if pilot.stage == "encoding categories" and len(farm.processes) == 2:
            farm.kill()

    observer.preparing = kill_one
    here, there = train(store, None, spec), train(store, farm, spec, observer)
    assert len(farm.processes) == 1
    assert here.model.schema.crosses
    assert there.model.schema.to_json() == here.model.schema.to_json()
    scored = np.std(there.model.predict(table[1800:1990]) - y[1800:1990])
    assert there.result.test_rmse == pytest.approx(scored, rel=0.2)
    assert scored < 0.7 * y.std()
