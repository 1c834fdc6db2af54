"""However a job ends, its record describes the model that it serves, and damage is refused."""

import io
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss

import promise
from tests.live_server import wait_for
from tests.service.api.support import advance, assert_unbroken, refusal, start_endless

pytestmark = pytest.mark.usefixtures("idle_afterwards")

# Points are then ten steps apart or more, so a checkpoint seldom falls on one.
SPEC = {"features": {"kind": "fourier", "count": 32}, "optimizer": {"batch_size": 8}}


@pytest.fixture(scope="module")
def test_rows(server, root):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(-99, 99, size=(1600, 3)) / 32, columns=list("abc"))
    table["label"] = (table.a + rng.logistic(size=1600) > 0).astype(int)
    sources = {"source": root / "served-train.csv", "test_source": root / "served-test.csv"}
    table[:1300].to_csv(sources["source"], index=False)
    table[1300:].to_csv(sources["test_source"], index=False)
    paths = {name: str(path) for name, path in sources.items()}
    server.post("/v1/datasets", name="served", label="label", **paths)
    assert server.imported("served")["status"] == "ready"
    return table[1300:]


@pytest.fixture
def finished(server, test_rows):
    return server.finished(server.post("/v1/jobs", dataset="served", epochs=1, **SPEC)["id"])


def folder_of(server, job):
    return server.home / "jobs" / job["id"]


def assert_shows_its_model(server, job_id, test_rows):
    path, x = f"/v1/jobs/{job_id}", test_rows.drop(columns="label")
    downloaded = promise.load_model(io.BytesIO(server.http.get(f"{path}/model").content))
    predicted = server.post(f"{path}/predict", rows=x.to_numpy().tolist())["probabilities"]
    losses = [log_loss(test_rows.label, p) for p in (downloaded.predict_proba(x), predicted)]
    assert losses == pytest.approx([server.get(path)["result"]["test_loss"]] * 2, abs=1e-6)


def kill_and_cancel(server, job_id):
    (engine,) = server.children("engine")
    engine.suspend()
    with ThreadPoolExecutor(1) as pool:
        cancelled = pool.submit(server.post, f"/v1/jobs/{job_id}/cancel")
        engine.kill()
        return cancelled.result()


def cancel(server, job_id):
    return server.post(f"/v1/jobs/{job_id}/cancel")


def fail(server, job_id):
    checkpoints = server.home / "jobs" / job_id / "checkpoints"
    (engine,) = server.children("engine")
    engine.suspend()
    checkpoints.rename(checkpoints.with_name("moved"))
    checkpoints.touch()
    engine.resume()
    job = server.finished(job_id)
    checkpoints.unlink()
    checkpoints.with_name("moved").rename(checkpoints)
    assert job["status"] == "failed"


@pytest.mark.parametrize("end", [cancel, kill_and_cancel, fail])
def test_an_extension_that_does_not_succeed_shows_the_finished_model(
    server, finished, test_rows, end
):
    path = f"/v1/jobs/{finished['id']}"
    for result in folder_of(server, finished).glob("*.json"):
        result.unlink()  # Earlier releases wrote none.
    server.post(f"{path}/resume", epochs=10**6)
    advance(server, finished["id"])
    end(server, finished["id"])
    job = server.finished(finished["id"])
    assert_shows_its_model(server, job["id"], test_rows)
    assert job["result"] == finished["result"]
    assert "are those of epoch 1, though the curve goes on" in job["warnings"][-1]

    epochs = int(server.points(job["id"])[-1]["epoch"]) + 2
    server.post(f"{path}/resume", epochs=epochs)
    job, points = server.finished(job["id"]), server.points(job["id"])
    assert (job["result"], job["warnings"]) == (points[-1], [])
    assert_unbroken(points)
    assert_shows_its_model(server, job["id"], test_rows)


@pytest.mark.parametrize("end", [cancel, kill_and_cancel])
def test_a_job_that_never_succeeded_shows_the_model_that_it_saved(server, test_rows, end):
    job_id = start_endless(server, "served", **SPEC)
    wait_for((server.home / "jobs" / job_id / "last-model.npz").exists)
    advance(server, job_id)
    assert end(server, job_id)["status"] == "cancelled"
    assert_shows_its_model(server, job_id, test_rows)


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:-100], lambda data: data[:2000] + bytes(200) + data[2200:]],
    ids=["truncated", "overwritten"],
)
def test_a_damaged_model_is_refused_everywhere_and_resuming_mends_it(
    server, root, finished, damage
):
    path, file = f"/v1/jobs/{finished['id']}", folder_of(server, finished) / "model.npz"
    whole = file.read_bytes()
    file.write_bytes(damage(whole))
    scoring = {"job": finished["id"], "source": str(root / "served-test.csv")}
    for reply in (
        *(server.http.get(f"{path}/{route}") for route in ("model", "model?format=onnx", "report")),
        server.http.post(f"{path}/predict", json={"rows": [[0, 0, 0]]}),
        server.http.post("/v1/scorings", json=scoring),
    ):
        assert reply.status_code == 409, reply.url
        assert "is damaged on the server's disk" in reply.text
        assert str(server.home) not in reply.text
    server.post(f"{path}/resume")
    assert server.finished(finished["id"])["result"] == finished["result"]
    assert server.http.get(f"{path}/model").content == whole


@pytest.fixture
def expensive(server, test_rows):
    """A job whose report needs the worker."""
    spec = {"features": {"kind": "fourier", "count": 4000}, "optimizer": {"kind": "sgd"}}
    spec |= {"preconditioner": {"kind": "none"}, "epochs": 1}
    return server.finished(server.post("/v1/jobs", dataset="served", **spec)["id"])


def report_during(server, job, action):
    """The reply, when `action(process)` comes while the report's process waits for the worker."""
    (worker,) = server.children("worker")
    with ThreadPoolExecutor(1) as pool:
        worker.suspend()
        try:
            reply = pool.submit(server.http.get, f"/v1/jobs/{job['id']}/report")
            action(*wait_for(lambda: server.children("request")))
        finally:
            worker.resume()
        return reply.result()


def test_a_job_deleted_during_its_report_is_not_found(server, expensive):
    path = f"/v1/jobs/{expensive['id']}"
    reply = report_during(server, expensive, lambda _: server.http.delete(path))
    assert refusal(reply)[:2] == (404, "job_not_found")


def test_a_killed_report_is_the_servers_failure_and_can_be_asked_for_again(server, expensive):
    reply = report_during(server, expensive, lambda process: process.kill())
    assert refusal(reply)[:2] == (500, "crashed")
    assert "send less" not in reply.text
    report = server.get(f"/v1/jobs/{expensive['id']}/report")
    assert report["metrics"]["loss"] == pytest.approx(expensive["result"]["test_loss"], rel=1e-4)


def test_a_saved_report_that_is_damaged_or_outdated_is_made_again(server, finished):
    path = f"/v1/jobs/{finished['id']}/report"
    report = server.get(path)
    (saved,) = folder_of(server, finished).glob("report-*.json")
    for content in ("", json.dumps(report | {"importances": [{"column": "a", "importance": 9}]})):
        saved.write_text(content)
        assert server.get(path) == report


def test_predictions_do_not_wait_for_reports(server, expensive):
    spec = {name: expensive["spec"][name] for name in ("features", "optimizer", "preconditioner")}
    other = server.finished(server.post("/v1/jobs", dataset="served", epochs=1, **spec)["id"])
    (worker,), row = server.children("worker"), {"c": 1, "b": 2, "a": 3}
    with ThreadPoolExecutor(2) as pool:
        worker.suspend()
        try:
            reports = [
                pool.submit(server.get, f"/v1/jobs/{j['id']}/report") for j in (expensive, other)
            ]
            wait_for(lambda: len(server.children("request")) == 2)
            for count in (1, 5000):
                reply = server.post(f"/v1/jobs/{other['id']}/predict", rows=[row] * count)
                assert len(reply["predictions"]) == count
            assert not any(report.done() for report in reports)
        finally:
            worker.resume()


def test_a_loaded_model_goes_with_its_job(server, finished):
    path = f"/v1/jobs/{finished['id']}"
    named = server.post(f"{path}/predict", rows=[{"c": 1, "b": 2, "a": 3}])
    assert named == server.post(f"{path}/predict", rows=[[3, 2, 1]])
    server.http.delete(path)
    reply = server.http.post(f"{path}/predict", json={"rows": [[3, 2, 1]]})
    assert refusal(reply)[:2] == (404, "job_not_found")
