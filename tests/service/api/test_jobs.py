import csv
import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import promise
from promise.contract.records import Job
from tests.live_server import wait_for
from tests.service.api.support import advance, assert_unbroken, refusal, start_endless, table

pytestmark = pytest.mark.usefixtures("idle_afterwards")


def coef(server, job_id):
    return promise.load_model(io.BytesIO(server.http.get(f"/v1/jobs/{job_id}/model").content)).coef


def test_a_finished_job_reports_what_it_did(server, trained):
    points = server.points(trained["id"])
    assert set(trained) == set(Job.model_fields)
    assert (trained["status"], trained["stop_reason"]) == ("succeeded", "epochs")
    assert trained["spec"] == {
        "dataset": "events",
        "features": {"kind": "fourier", "count": 64},
        "epochs": 2,
    }
    assert trained["resolved"]["l2"] == pytest.approx(1 / 2700)
    assert trained["transformed_bytes"] == 2700 * 64 * 8
    assert trained["progress"] == 1
    assert trained["result"] == points[-1]
    assert trained["best_test_loss"] == min(point["test_loss"] for point in points)
    assert trained["created_at"] <= trained["started_at"] <= trained["finished_at"]
    assert_unbroken(points)
    assert f"job={trained['id']} succeeded" in server.log


def test_posting_the_resolved_spec_repeats_the_run(server, trained):
    again = server.finished(server.post("/v1/jobs", **trained["resolved"])["id"])
    np.testing.assert_array_equal(coef(server, again["id"]), coef(server, trained["id"]))


def test_points_are_paged_by_a_cursor_and_offered_as_csv(server, trained):
    path, points = f"/v1/jobs/{trained['id']}/metrics", server.points(trained["id"])
    assert server.get(path, after=1, limit=1) == {"points": [points[1]], "next": 2}
    assert server.get(path, after=len(points)) == {"points": [], "next": len(points)}
    rows = list(csv.DictReader(io.StringIO(server.http.get(f"{path}.csv").text)))
    assert [float(row["test_loss"]) for row in rows] == [point["test_loss"] for point in points]


def test_the_downloaded_model_gives_the_routes_probabilities(server, trained):
    rows = np.random.default_rng(0).normal(size=(5, 28))
    reply = server.post(f"/v1/jobs/{trained['id']}/predict", rows=rows.tolist())
    model = promise.load_model(
        io.BytesIO(server.http.get(f"/v1/jobs/{trained['id']}/model").content)
    )
    np.testing.assert_allclose(reply["probabilities"], model.predict_proba(rows), rtol=1e-6)
    assert reply["predictions"] == [int(p > 0.5) for p in reply["probabilities"]]


@pytest.mark.parametrize(
    "rows", [[], [1, 2], [[1, 2]], [["x"] * 28], [[[1]] * 28], [[{}] * 28], [[10**400] * 28]]
)
def test_rows_that_do_not_fit_the_model_are_refused(server, trained, rows):
    status, _, field = refusal(
        server.http.post(f"/v1/jobs/{trained['id']}/predict", json={"rows": rows})
    )
    assert (status, field.split(".")[0]) == (422, "rows")


def test_a_job_posted_with_its_upload_predicts_in_the_users_labels(server):
    server.http.put("/v1/datasets/words", content=table())
    job = server.finished(server.post("/v1/jobs", dataset="words", epochs=5)["id"])
    reply = server.post(f"/v1/jobs/{job['id']}/predict", rows=[[0, 3], [None, -3]])
    assert reply["predictions"] == ["yes", "no"]


def test_three_numbers_are_classes_unless_the_job_says_amounts(server):
    server.http.put("/v1/datasets/three", content="x,y\n" + "1,10\n2,20\n3,30\n" * 50)
    server.imported("three")
    job = server.finished(server.post("/v1/jobs", dataset="three")["id"])
    assert job["choices"] == ["The loss is logistic, because the labels are 3 whole numbers."]
    assert '"squared"' in job["warnings"][0]
    reply = server.post(f"/v1/jobs/{job['id']}/predict", rows=[[2], [3]])
    assert (reply["predictions"], reply["classes"]) == ([20, 30], [10, 20, 30])
    job = server.finished(server.post("/v1/jobs", dataset="three", loss="squared")["id"])
    reply = server.post(f"/v1/jobs/{job['id']}/predict", rows=[[2]])
    assert reply == {"predictions": [pytest.approx(20, abs=0.5)], "probabilities": None}


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ({"dataset": "absent"}, (404, "dataset_not_found", "dataset")),
        ({"epoch": 3}, (422, "invalid_input", "epoch")),
        ({"l2": -1}, (422, "invalid_input", "l2")),
        ({"optimizer": {"kind": "adam"}}, (422, "invalid_input", "optimizer.kind")),
    ],
)
def test_a_bad_spec_is_refused_by_field(server, spec, expected):
    assert refusal(server.http.post("/v1/jobs", json={"dataset": "events", **spec})) == expected


def test_a_job_too_large_for_memory_is_refused_at_once(server):
    spec = {"dataset": "events", "features": {"kind": "fourier", "count": 2**39}}
    assert refusal(server.http.post("/v1/jobs", json=spec))[:2] == (422, "out_of_memory")


def test_jobs_take_turns_and_can_be_cancelled_and_resumed(server):
    first = start_endless(server)
    running = server.get(f"/v1/jobs/{first}")
    assert running["progress"] == running["result"]["epoch"] / 10**6
    assert running["seconds_left"] > 0
    second = server.post("/v1/jobs", dataset="events", epochs=1)
    assert (second["status"], second["waiting_for"]) == ("queued", "another job to finish")
    assert refusal(server.http.delete(f"/v1/jobs/{first}"))[:2] == (409, "job_active")
    assert refusal(server.http.get(f"/v1/jobs/{first}/model"))[:2] == (409, "no_model")

    cancelled = server.post(f"/v1/jobs/{first}/cancel")
    assert cancelled["status"] == "cancelled"
    assert server.post(f"/v1/jobs/{first}/cancel") == cancelled
    assert server.finished(second["id"])["status"] == "succeeded"
    assert server.post(f"/v1/jobs/{second['id']}/cancel")["status"] == "succeeded"

    before = server.points(first)
    for _ in range(2):
        assert server.http.post(f"/v1/jobs/{first}/resume").json()["finished_at"] is None
    advance(server, first)
    assert server.points(first)[: len(before)] == before
    assert_unbroken(server.points(first))


def test_a_cancelled_job_offers_the_model_of_its_last_step(server):
    spec = {"features": {"kind": "fourier", "count": 32}, "optimizer": {"batch_size": 2700}}
    job_id = start_endless(server, **spec)
    assert not server.get(f"/v1/jobs/{job_id}")["has_model"]
    cancelled = server.post(f"/v1/jobs/{job_id}/cancel")
    assert cancelled["has_model"]
    # Each step is an epoch here, so a job of that many epochs ends on the same weights.
    epochs = cancelled["result"]["step"]
    whole = server.post("/v1/jobs", **cancelled["resolved"] | {"epochs": epochs})["id"]
    assert server.finished(whole)["result"]["test_loss"] == cancelled["result"]["test_loss"]
    finished = coef(server, whole)
    np.testing.assert_array_equal(coef(server, job_id), finished)
    assert len(server.post(f"/v1/jobs/{job_id}/predict", rows=[[0] * 28])["predictions"]) == 1

    server.post(f"/v1/jobs/{whole}/resume", epochs=10**6)
    advance(server, whole)
    server.post(f"/v1/jobs/{whole}/cancel")
    np.testing.assert_array_equal(coef(server, whole), finished)


def test_cancel_ends_an_engine_that_does_not_answer(server):
    job_id = start_endless(server)
    (engine,) = server.children("engine")
    engine.suspend()
    server.post(f"/v1/jobs/{job_id}/cancel")
    assert server.finished(job_id)["status"] == "cancelled"
    wait_for(lambda: not server.children("engine"))


def test_two_epochs_and_two_more_equal_four(server, trained):
    short = server.finished(server.post("/v1/jobs", **trained["resolved"])["id"])
    path = f"/v1/jobs/{short['id']}/resume"
    assert server.post(path) == server.post(path, epochs=2) == short
    assert refusal(server.http.post(path, json={"epochs": 1})) == (422, "invalid_input", "epochs")
    rows = [[0.5] * 28]
    before = server.post(f"/v1/jobs/{short['id']}/predict", rows=rows)

    server.post(path, epochs=4)
    whole = server.post("/v1/jobs", **trained["resolved"] | {"epochs": 4})
    extended = server.finished(short["id"])
    server.finished(whole["id"])
    assert extended["result"]["epoch"] == extended["resolved"]["epochs"] == 4
    np.testing.assert_array_equal(coef(server, short["id"]), coef(server, whole["id"]))
    assert server.post(f"/v1/jobs/{short['id']}/predict", rows=rows) != before
    assert_unbroken(server.points(short["id"]))


@pytest.mark.parametrize(
    ("spec", "reason"), [({}, "converged"), ({"max_seconds": 1e-3}, "max_seconds")]
)
def test_a_job_that_stopped_early_can_be_extended(server, spec, reason):
    job = server.finished(server.post("/v1/jobs", dataset="events", **spec)["id"])
    assert job["stop_reason"] == reason
    epochs = int(job["result"]["epoch"]) + 2
    server.post(f"/v1/jobs/{job['id']}/resume", epochs=epochs)
    assert server.finished(job["id"])["result"]["epoch"] == epochs


def test_the_queue_has_a_limit(server):
    start_endless(server)
    queued = [server.post("/v1/jobs", dataset="events") for _ in range(4)]
    full = server.http.post("/v1/jobs", json={"dataset": "events"})
    assert refusal(full)[:2] == (429, "queue_full")
    assert "retry-after" in full.headers
    assert server.post(f"/v1/jobs/{queued[0]['id']}/cancel")["status"] == "cancelled"
    server.post("/v1/jobs", dataset="events")
    assert refusal(server.http.post(f"/v1/jobs/{queued[0]['id']}/resume"))[0] == 429


def test_an_idempotency_key_makes_one_job_even_in_a_race(server):
    def submit(seed):
        spec = {"dataset": "events", "name": "raced", "epochs": 1, "seed": seed}
        return server.http.post("/v1/jobs", json=spec, headers={"Idempotency-Key": "once"})

    seeds = [0, 1] * 6
    with ThreadPoolExecutor(len(seeds)) as threads:
        replies = list(threads.map(submit, seeds))
    (job,) = [job for job in server.get("/v1/jobs")["jobs"] if job["spec"].get("name") == "raced"]
    for seed, reply in zip(seeds, replies, strict=True):
        if seed == job["spec"]["seed"]:
            assert (reply.status_code, reply.json()["id"]) == (202, job["id"])
        else:
            assert refusal(reply)[:2] == (409, "idempotency_conflict")


def test_pages_list_every_job_once_newest_first(server, trained):
    newest = [server.post("/v1/jobs", dataset="events", epochs=1)["id"] for _ in range(2)]
    page = server.get("/v1/jobs", limit=2)
    seen = [job["id"] for job in page["jobs"]]
    assert seen == newest[::-1]
    while page["next"]:
        page = server.get("/v1/jobs", limit=2, cursor=page["next"])
        seen += [job["id"] for job in page["jobs"]]
    assert seen == [job["id"] for job in server.get("/v1/jobs", limit=1000)["jobs"]]


def test_deleting_a_job_removes_its_files(server):
    job = server.finished(server.post("/v1/jobs", dataset="events", epochs=1)["id"])
    folder = server.home / "jobs" / job["id"]
    assert folder.exists()
    assert server.http.delete(f"/v1/jobs/{job['id']}").status_code == 204
    assert not folder.exists()
    assert refusal(server.http.get(f"/v1/jobs/{job['id']}/metrics"))[:2] == (404, "job_not_found")


def test_a_missing_chunk_fails_the_job_which_resumes_once_it_is_back(server):
    server.simulate("holed", 500)
    (store,) = server.home.glob("datasets/holed-*")
    chunk = next(path for path in (store / "test/x").rglob("*0") if path.is_file())
    content = chunk.read_bytes()
    chunk.unlink()
    job = server.finished(server.post("/v1/jobs", dataset="holed", epochs=1)["id"])
    assert job["status"] == "failed"
    assert "test/x" in job["error"]["message"]
    chunk.write_bytes(content)
    assert server.post(f"/v1/jobs/{job['id']}/resume")["error"] is None
    assert server.finished(job["id"])["status"] == "succeeded"
