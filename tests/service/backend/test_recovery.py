"""Processes are killed for real. All training here goes through Dask."""

import io
import signal

import numpy as np
import pytest
from distributed import Client
from threadpoolctl import threadpool_info

import promise
from service.processes.supervisor import MAX_CRASHES
from tests.live_server import LiveServer, alive, wait_for
from tests.service.api.support import advance, assert_unbroken, start_endless

SPEC = {
    "dataset": "events",
    "features": {"kind": "fourier", "count": 256},
    "optimizer": {"kind": "saga", "batch_size": 128},
    "epochs": 6,
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    home = tmp_path_factory.mktemp("recovery") / "home"
    with LiveServer(home, workers=2, min_remote_work=0, checkpoint_seconds=0.1) as server:
        server.simulate("events", 8000)
        yield server


def outcome(server, job_id):
    """The weights, and the test loss at each epoch's end."""
    job = server.finished(job_id)
    assert job["status"] == "succeeded", job
    points = server.points(job_id)
    assert_unbroken(points)
    model = promise.load_model(io.BytesIO(server.http.get(f"/v1/jobs/{job_id}/model").content))
    return np.append(model.coef, [p["test_loss"] for p in points if p["epoch"] % 1 == 0])


@pytest.fixture(scope="module")
def unbroken(server):
    return outcome(server, server.post("/v1/jobs", **SPEC)["id"])


def under_way(server):
    job_id = server.post("/v1/jobs", **SPEC)["id"]
    advance(server, job_id, points=3)
    return job_id


def test_a_killed_engine_goes_on_from_its_checkpoint(server, unbroken):
    job_id = under_way(server)
    (engine,) = server.children("engine")
    engine.kill()
    np.testing.assert_array_equal(outcome(server, job_id), unbroken)
    assert f"job={job_id} its engine was killed" in server.log


def test_after_kill_9_children_exit_and_a_restart_finishes_everything(server, unbroken):
    running = under_way(server)
    (engine,) = server.children("engine")
    engine.suspend()
    queued = server.post("/v1/jobs", dataset="events", epochs=1)["id"]
    server.http.put("/v1/datasets/upload", content="0,1.5\n1,2.5\n" * 100_000)
    before, children = server.points(running), server.children()
    server.kill()
    wait_for(lambda: not alive(children))
    (server.home / "uploads" / "half-sent").touch()

    server.start()
    np.testing.assert_array_equal(outcome(server, running), unbroken)
    assert server.points(running)[: len(before)] == before
    assert server.finished(queued)["started_at"] > server.finished(running)["finished_at"]
    assert server.imported("upload")["train_rows"] == 180_000
    wait_for(lambda: not list((server.home / "uploads").iterdir()))


def test_a_killed_worker_is_replaced(server, unbroken):
    job_id = under_way(server)
    victim = server.children("worker")[0]
    victim.kill()
    np.testing.assert_allclose(outcome(server, job_id)[-1], unbroken[-1], atol=1e-5)

    def replaced():
        names = [worker["name"] for worker in server.get("/v1/workers")["workers"]]
        return len(names) == 2 and not any(name.endswith(f"-{victim.pid}") for name in names)

    wait_for(replaced)


def test_a_killed_import_starts_again(server):
    server.post("/v1/datasets", name="again", simulate={"rows": 600_000})
    wait_for(lambda: server.get("/v1/datasets/again")["progress"] > 0, interval=0.01)
    (importer,) = server.children("import")
    importer.kill()
    assert server.imported("again")["train_rows"] == 540_000


def test_an_engine_that_keeps_dying_fails_the_job_until_it_is_resumed(server):
    workers = server.children("worker")
    for worker in workers:
        worker.suspend()  # so that no engine can make progress
    job_id = server.post("/v1/jobs", **SPEC | {"epochs": 1})["id"]
    killed = []
    for _ in range(MAX_CRASHES):
        (engine,) = wait_for(lambda: set(server.children("engine")) - set(killed), interval=0.01)
        engine.kill()
        killed.append(engine)
    for worker in workers:
        worker.resume()
    assert server.finished(job_id)["error"]["code"] == "crashed"
    server.post(f"/v1/jobs/{job_id}/resume")
    assert server.finished(job_id)["status"] == "succeeded"


def test_workers_have_one_blas_thread(server):
    address = server.log.rpartition("Dask scheduler at ")[2].partition(",")[0]
    with Client(address, set_as_default=False) as client:
        pools = client.run(threadpool_info)
    assert {pool["num_threads"] for found in pools.values() for pool in found} == {1}


def test_a_signal_checkpoints_and_leaves_no_process(server):
    server.settings["checkpoint_seconds"] = 3600
    assert server.stop(signal.SIGINT) == 0
    server.start()
    job_id = start_endless(server, "events", optimizer={"batch_size": 1})
    folder = server.home / "jobs" / job_id / "checkpoints"

    def checkpoints():
        return {(path, path.stat().st_mtime_ns) for path in folder.iterdir()}

    children = server.children()
    server.children("engine")[0].parent().kill()  # the fork server, which is replaced in turn
    assert server.simulate("small", 100)["status"] == "ready"

    before = checkpoints()
    children += server.children()
    assert server.stop(signal.SIGTERM) == 0
    assert not alive(children)
    assert checkpoints() - before
    assert f"job={job_id} queued\n" in server.log
