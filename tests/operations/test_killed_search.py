"""A learned job that loses a worker, or its server, in every stage."""

import io
import shutil

import numpy as np
import psutil
import pytest

import promise
from service.settings import Settings
from service.storage.database import Database
from service.storage.home import Home
from tests.live_server import LiveServer, alive, wait_for
from tests.operations import pauses
from tests.reviews import reviews

pytestmark = pytest.mark.slow

SPEC = {"dataset": "shop", "features": {"kind": "learned", "count": 32}, "epochs": 2}
SEARCH = {
    "searching crosses",
    "encoding categories",
    "learning the words of review",
    "sampling rows",
    "fitting a linear model",
    "tuning tree size",
    "searching frequencies",
    "validating 512 Fourier features",
    "boosting trees",
    "boosting trees more slowly",
}
SOLVER = {"refitting the leaves", pauses.FINAL_FIT}


def shop(rows, seed):
    """Simulated: the label follows words, a pair of ids, and cells of two numbers."""
    rng, effects = np.random.default_rng(seed), np.random.default_rng(9).normal(size=(2, 20, 20))
    table, (store, item), (a, b) = reviews(rows, seed), *rng.integers(20, size=(2, 2, rows))
    label = (table.label == "yes") + effects[0, store, item] + effects[1, a // 2, b // 2]
    ids = {"store": [f"s{n}" for n in store], "item": [f"i{n}" for n in item]}
    return table.assign(**ids, a=a, b=b, label=label + rng.normal(0, 0.3, rows))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("killed")
    shop(22_000, 0).to_parquet(source := folder / "shop.parquet")
    settings = {"workers": 2, "min_remote_work": 0, "checkpoint_seconds": 0}
    with LiveServer(folder / "home", env=pauses.environment(folder), **settings) as server:
        server.post("/v1/datasets", name="shop", source=str(source), label="label")
        assert server.imported("shop")["status"] == "ready"
        yield server


@pytest.fixture(scope="module")
def unbroken(server):
    return model_of(server, server.post("/v1/jobs", **SPEC)["id"])


def model_of(server, job_id):
    job = server.finished(job_id)
    assert job["status"] == "succeeded", job
    return promise.load_model(io.BytesIO(server.http.get(f"/v1/jobs/{job_id}/model").content))


def killed_in(server, stages, kill):
    """The model of a job in each of whose `stages` `kill` is called, with the paused worker."""
    folder, killed = server.home.with_name("paused"), set()
    folder.mkdir()
    for spared in (SEARCH | SOLVER) - stages:
        (folder / spared).touch()
    job = f"/v1/jobs/{(job_id := server.post('/v1/jobs', **SPEC)['id'])}"

    def waiting():
        return {path.name for path in folder.iterdir() if path.is_symlink()} - killed

    def has_ended():
        return server.get(job)["status"] not in ("queued", "running")

    try:
        while wait_for(lambda: waiting() or has_ended(), interval=0.2) is not True:
            killed.add(stage := waiting().pop())
            kill(psutil.Process(int((folder / stage).readlink().name)))
        model = model_of(server, job_id)
    finally:
        shutil.rmtree(folder)
    assert killed == stages
    return model


def predictions(model):
    return model.predict(shop(2000, 1).drop(columns="label"))


def test_killing_the_server_in_every_stage_changes_no_bit(server, unbroken):
    def kill(_):
        children = server.children()
        server.kill()
        wait_for(lambda: not alive(children))
        server.start()

    model = killed_in(server, SEARCH | SOLVER, kill)
    np.testing.assert_array_equal(predictions(model), predictions(unbroken))


def test_killing_a_worker_in_every_stage_of_the_search_changes_no_bit(server, unbroken):
    model = killed_in(server, SEARCH, psutil.Process.kill)
    np.testing.assert_array_equal(predictions(model), predictions(unbroken))


def test_killing_a_worker_under_the_solver_changes_only_the_rounding(server, unbroken):
    """Until its replacement joins, the rows are summed in other shares."""
    model = killed_in(server, SOLVER, psutil.Process.kill)
    np.testing.assert_allclose(predictions(model), predictions(unbroken), rtol=0, atol=1e-4)


def test_a_resumed_search_counts_the_seconds_that_it_has_spent(server):
    job_id = server.post("/v1/jobs", **SPEC, max_seconds=5000)["id"]
    wait_for(lambda: server.get(f"/v1/jobs/{job_id}")["pilot"], interval=0.02)
    children = server.children()
    server.kill()
    wait_for(lambda: not alive(children))
    Database(Home(Settings(home=server.home)).database).jobs.update(job_id, seconds=5000.0)
    job = server.start().finished(job_id)
    assert (job["status"], job["stop_reason"]) == ("succeeded", "max_seconds")
    assert "trees" not in {noted["stage"] for noted in job["pilot"]["validation_losses"]}
