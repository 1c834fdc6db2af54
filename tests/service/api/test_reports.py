"""A job's report and its ONNX model, through the client."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from promise import PromiseError
from tests.policies import policies, run_onnx
from workers.reporting import report_on_store
from workers.store.reader import Store

TABLE = policies()[["age", "colour", "town", "start", "lapsed"]]
# So many features that the workers predict.
FEATURES = {"kind": "fourier", "count": 1000}


@pytest.fixture
def job(client, root):
    TABLE.to_csv(root / "policies.csv", index=False)
    client.add_dataset("policies", root / "policies.csv", label="lapsed", test_rows=300)
    job = client.wait(
        client.submit("policies", features=FEATURES, epochs=1, optimizer={"kind": "sgd"})
    )
    yield job
    client.delete_job(job)
    if "policies" in [dataset.name for dataset in client.datasets()]:
        client.delete_dataset("policies")


def saved_reports(server, job):
    return list((server.home / "jobs" / job.id).glob("report*"))


def test_a_report_is_that_of_the_jobs_newest_model_and_outlives_the_dataset(server, client, job):
    first = client.report(job)
    assert (first.rows, first.label, first.positive) == (300, "lapsed", "yes")
    assert first.metrics["auc"] == pytest.approx(job.result.test_auc)
    longer = client.wait(client.resume(job, epochs=4))
    client.delete_dataset("policies")
    assert client.report(job).metrics["loss"] == pytest.approx(longer.result.test_loss)
    assert longer.result.test_loss != pytest.approx(job.result.test_loss)

    (saved,) = saved_reports(server, job)
    saved.unlink()
    with pytest.raises(PromiseError, match="promise evaluate") as refusal:
        client.report(job)
    assert refusal.value.code == "no_report"


def test_all_who_ask_at_once_get_the_report_that_one_process_would_make(server, client, job):
    newest = max((server.home / "datasets").iterdir(), key=lambda folder: folder.stat().st_mtime)
    store = Store.open(newest)
    expected = report_on_store(server.home / "jobs" / job.id / "model.npz", store)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(client.report, [job] * 4)) == [expected] * 4
    assert len(saved_reports(server, job)) == 1


def test_onnx(server, client, job, tmp_path):
    client.download_model(job, tmp_path / "model.onnx")
    rows = TABLE.drop(columns="lapsed")
    found = run_onnx((tmp_path / "model.onnx").read_bytes(), rows)["probabilities"][:, 1]
    np.testing.assert_allclose(found, client.model(job).predict_proba(rows), atol=1e-4)
    refusal = server.http.get(f"/v1/jobs/{job.id}/model?format=pmml")
    assert (refusal.status_code, refusal.json()["error"]["field"]) == (422, "format")
    assert server.http.get("/v1/jobs/absent/report").status_code == 404
