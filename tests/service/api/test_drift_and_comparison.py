"""A scoring's drift, and two jobs compared, through a real server."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.service.api.support import refusal


def repairs(rows, seed):
    rng = np.random.default_rng(seed)
    age, town = rng.uniform(20, 70, rows).round(), rng.choice(["Ayr", "Bath", "Cork"], rows)
    cost = rng.gamma(20, np.exp(age / 30 + (town == "Ayr")) / 20).round(3)
    return pd.DataFrame({"age": age, "town": town, "label": cost})


@pytest.fixture(scope="module")
def jobs(server, client):
    server.http.put("/v1/datasets/repairs", content=repairs(2000, 0).to_csv(index=False))
    specs = {"good": {}, "gamma": {"loss": "gamma"}, "poor": {"l2": 3}}
    specs = {name: {"loss": "squared", "name": name} | spec for name, spec in specs.items()}
    return {name: client.wait(client.submit("repairs", **spec)) for name, spec in specs.items()}


def test_a_scoring_warns_of_drift_and_keeps_the_details(client, jobs, tmp_path):
    job, rows = jobs["good"], repairs(500, 1)
    rows.assign(age=12 * rows.age).to_csv(tmp_path / "months.csv", index=False)
    scoring = client.wait_for_scoring(client.upload_scoring(job, tmp_path / "months.csv"))
    drift = client.drift(scoring)
    assert scoring.drifted == drift.drifted == ["age"]
    assert scoring.warnings == drift.warnings
    assert (drift.training.job, drift.training.created_at) == (job.id, job.created_at)
    assert drift.training.test_scores["rmse"] == job.result.test_rmse
    assert drift == client.model(job).drift(rows.assign(age=12 * rows.age))
    client.delete_scoring(scoring)


def test_a_request_warns_of_what_its_rows_can_show(client, jobs):
    assert client.predict(jobs["good"], [[71, "Ayr"]] * 5).warnings == []
    assert client.predict(jobs["good"], [[480, "Ayr"]]).warnings == [
        "Column 'age': 1 cell far outside the training range of 20 to 70, such as 480."
    ]
    rows = repairs(300, 1).assign(town="Cork")[["age", "town"]].to_numpy()
    (warning,) = client.predict(jobs["good"], rows).warnings
    assert warning.startswith("Column 'town' has drifted: 100% of its cells are 'Cork'")


def test_jobs_are_compared_on_their_test_rows(client, jobs):
    poor, good = jobs["poor"].result, jobs["good"].result
    found = client.compare(jobs["poor"], jobs["good"])
    assert (found.rows, found.better) == (200, "b")
    assert found.differences["loss"].value == approx(good.test_loss - poor.test_loss, rel=1e-5)
    assert found.differences["rmse"].value == approx(good.test_rmse - poor.test_rmse, rel=1e-5)


def test_different_losses_and_test_rows_are_not_ranked_together(server, client, jobs, trained):
    found = client.compare(jobs["poor"], jobs["gamma"])
    assert (found.better, list(found.differences)) == (None, ["rmse", "mae"])
    path = f"/v1/jobs/{trained['id']}/comparison"
    assert refusal(server.http.get(f"{path}/{jobs['good'].id}")) == (409, "not_comparable", None)
    assert refusal(server.http.get(f"{path}/absent"))[:2] == (404, "job_not_found")
    # The gamma job's loss is the lowest number, but it stays apart whichever way they are sorted.
    for order, names in {"asc": ["good", "poor"], "desc": ["poor", "good"]}.items():
        listed = client.jobs(dataset="repairs", sort="test_loss", order=order)
        assert [job.spec["name"] for job in listed] == ["gamma", *names]
