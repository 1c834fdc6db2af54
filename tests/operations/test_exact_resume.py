"""However a job is interrupted, it ends on the very same weights."""

import io
import shutil

import numpy as np
import pytest

import promise
from promise.training.checkpoint import Checkpoints
from tests.live_server import LiveServer, alive, wait_for
from tests.promise.problems import MINIBATCH_OPTIMIZERS as OPTIMIZERS
from tests.service.api.support import assert_unbroken

STEPS_PER_EPOCH = 16


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    home = tmp_path_factory.mktemp("exact") / "home"
    settings = {"workers": 2, "min_remote_work": 0, "max_running_jobs": len(OPTIMIZERS)}
    with LiveServer(home, checkpoint_seconds=0, **settings) as server:
        server.simulate("events", STEPS_PER_EPOCH * 128 + 500, test_rows=500)
        yield server


@pytest.fixture(scope="module")
def unbroken(server):
    """For each optimizer: the resolved spec, the weights and the curve."""
    jobs = {
        kind: server.post(
            "/v1/jobs",
            dataset="events",
            features={"kind": "fourier", "count": 128},
            optimizer={"kind": kind, "batch_size": 128},
            # It is built again after the kill or the extension.
            preconditioner={"kind": "nyssn", "rank": 20, "update_every": 2 * STEPS_PER_EPOCH},
            epochs=4,
        )["id"]
        for kind in OPTIMIZERS
    }
    return {kind: outcome(server, job_id) for kind, job_id in jobs.items()}


@pytest.fixture(scope="module")
def classes(server):
    x = np.random.default_rng(0).standard_normal((1000, 4))
    rows = np.column_stack([np.digitize(x[:, 0] * x[:, 1] + x[:, 2], [-0.5, 0.5]), x])
    np.savetxt(path := server.home.parent / "classes.csv", rows, "%.4f", ",")
    server.post("/v1/datasets", name="classes", source=str(path))
    return server.imported("classes")["name"]


def outcome(server, job_id):
    job = server.finished(job_id)
    assert job["status"] == "succeeded", job
    model = promise.load_model(io.BytesIO(server.http.get(f"/v1/jobs/{job_id}/model").content))
    assert model.coef.any()
    points = server.points(job_id)
    assert_unbroken(points)
    return {
        "resolved": job["resolved"],
        "path": job["path"],
        "weights": np.append(model.coef, model.intercept).tobytes(),
        "curve": [(p["step"], p["passes"], p["train_loss"], p["test_loss"]) for p in points],
    }


def freeze_inside_an_epoch(server, spec):
    """Start a job, and stop its engine where its newest checkpoint is part-way into an epoch."""
    others = set(server.children("engine"))
    job_id = server.post("/v1/jobs", **spec)["id"]
    (engine,) = wait_for(lambda: set(server.children("engine")) - others, interval=0.005)
    folder = server.home / "jobs" / job_id / "checkpoints"

    def inside():
        step = max((int(path.stem[5:]) for path in folder.glob("step-*.npz")), default=0)
        # Not next to a point: an engine frozen while writing one would hold the database's lock.
        return step > STEPS_PER_EPOCH and 0 < step % STEPS_PER_EPOCH < STEPS_PER_EPOCH - 1

    while True:
        wait_for(inside, timeout=60, interval=0.002)
        engine.suspend()
        wait_for(lambda: engine.status() == "stopped", interval=0.002)
        if inside():
            return job_id, engine, Checkpoints(folder, 0).restore().spent
        engine.resume()


@pytest.mark.parametrize("victim", ["engine", "server"])
def test_a_run_killed_inside_an_epoch_ends_on_the_same_bits(server, unbroken, victim):
    frozen = {
        kind: freeze_inside_an_epoch(server, unbroken[kind]["resolved"]) for kind in OPTIMIZERS
    }
    if victim == "engine":
        for _, engine, _ in frozen.values():
            engine.kill()
    else:
        children = server.children()
        server.kill()
        wait_for(lambda: not alive(children))
        # As when a snapshot of the volume is restored, it comes back at another path.
        copy = shutil.copytree(server.home, server.home.with_name("restored"))
        shutil.rmtree(server.home)
        server.home = server.settings["home"] = copy
        server.start()
    for kind, (job_id, _, spent) in frozen.items():
        assert outcome(server, job_id) == unbroken[kind], kind
        # A run that began again from nothing would end the same, but not carry this reading on.
        readings = [point["preconditioner_seconds"] for point in server.points(job_id)]
        assert spent["preconditioner"] in readings


@pytest.mark.parametrize(
    ("settings", "checkpoints"),
    [
        ({}, "step-*"),
        ({"l2": [1, 0.01, 1e-4]}, "searches/*/step-*"),
        pytest.param({"features": "learned"}, "searches/model/sizing-*", marks=pytest.mark.slow),
    ],
    ids=["classes", "path", "pilot"],
)
@pytest.mark.slow
def test_several_columns_killed_end_on_the_same_bits(server, classes, settings, checkpoints):
    spec = {"dataset": classes, "optimizer": {"batch_size": 64}, "epochs": 3}
    spec |= {"features": {"kind": "fourier", "count": 64}} | settings
    expected = outcome(server, server.post("/v1/jobs", **spec)["id"])
    wait_for(lambda: not server.children("engine"))
    job_id = server.post("/v1/jobs", **spec)["id"]
    (engine,) = wait_for(lambda: server.children("engine"), interval=0.002)
    folder = server.home / "jobs" / job_id / "checkpoints"
    wait_for(lambda: len(list(folder.glob(checkpoints))) > 1, interval=0.002)
    engine.kill()
    assert server.get(f"/v1/jobs/{job_id}")["status"] != "succeeded"
    assert outcome(server, job_id) == expected
    assert bool(expected["path"]) == bool(settings)


def test_two_epochs_and_two_more_equal_four(server, unbroken):
    jobs = {
        kind: server.post("/v1/jobs", **unbroken[kind]["resolved"] | {"epochs": 2})["id"]
        for kind in OPTIMIZERS
    }
    for kind, job_id in jobs.items():
        assert outcome(server, job_id)["weights"] != unbroken[kind]["weights"]
        server.post(f"/v1/jobs/{job_id}/resume", epochs=4)
    for kind, job_id in jobs.items():
        assert outcome(server, job_id) == unbroken[kind], kind
