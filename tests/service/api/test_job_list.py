import io

import numpy as np
import pytest
from sklearn.metrics import log_loss

import promise
from tests.service.api.support import TOKEN, refusal, table


@pytest.fixture(scope="module")
def jobs(server):
    """By name. The one with the largest penalty has the highest test loss."""
    server.http.put("/v1/datasets/listed?test_rows=50", content=table())
    server.imported("listed")
    found = {}
    for name, l2 in {"b 100%": 1, "Ärger": 10, "A_one": 0.1}.items():
        job = server.post("/v1/jobs", dataset="listed", name=name, l2=l2, epochs=3)
        found[name] = server.finished(job["id"])
    return found


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ({}, ["A_one", "Ärger", "b 100%"]),
        ({"order": "asc"}, ["b 100%", "Ärger", "A_one"]),
        ({"sort": "name"}, ["A_one", "b 100%", "Ärger"]),
        ({"sort": "test_loss"}, ["A_one", "b 100%", "Ärger"]),
        ({"sort": "test_loss", "order": "desc"}, ["Ärger", "b 100%", "A_one"]),
        ({"search": "äRG"}, ["Ärger"]),
        ({"search": "100  LINEAR b"}, ["b 100%"]),
        ({"search": "one fourier"}, []),
        ({"search": "%"}, ["b 100%"]),
        ({"search": "' OR 1 --"}, []),
        ({"status": "succeeded", "search": "_"}, ["A_one"]),
        ({"status": "failed"}, []),
    ],
)
def test_filters_and_sorts_hold_across_pages(server, jobs, query, names):
    found, paging = [], {}
    while paging.get("cursor", "first"):
        page = server.get("/v1/jobs", dataset="listed", limit=2, **query, **paging)
        found += [job["spec"]["name"] for job in page["jobs"]]
        paging = {"cursor": page["next"]}
    assert found == names
    with promise.Client(server.url, token=TOKEN) as client:
        assert [job.spec["name"] for job in client.jobs(dataset="listed", **query)] == names


def test_a_job_is_found_by_the_words_that_show_it(server, jobs):
    server.simulate("unnamed", 200)
    job = server.post(
        "/v1/jobs", dataset="unnamed", features={"kind": "relu", "count": 8}, epochs=1
    )
    for search in (f"Job {job['id']}", "ReLU features unnamed"):
        assert [found["id"] for found in server.get("/v1/jobs", search=search)["jobs"]] == [
            job["id"]
        ]
    server.finished(job["id"])


def test_an_unknown_sort_is_refused(server):
    assert refusal(server.http.get("/v1/jobs?sort=number")) == (422, "invalid_input", "sort")


def test_the_listed_test_loss_is_the_models_own(server, jobs):
    held_out = np.array([line.split(",") for line in table().splitlines()[-50:]])
    for job in server.get("/v1/jobs", dataset="listed")["jobs"]:
        file = io.BytesIO(server.http.get(f"/v1/jobs/{job['id']}/model").content)
        probabilities = promise.load_model(file).predict_proba(held_out[:, :2].astype(float))
        expected = log_loss(held_out[:, 2], probabilities)
        assert job["result"]["test_loss"] == pytest.approx(expected, rel=1e-5)
