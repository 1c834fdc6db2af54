import gzip
import socket

import pytest

from promise.contract.records import Dataset
from tests.live_server import wait_for
from tests.service.api.support import TOKEN, refusal, start_endless, table

pytestmark = pytest.mark.usefixtures("idle_afterwards")


def files_of(server, name):
    return list(server.home.glob(f"*/{name}-*"))


def start_slow_import(server, name):
    """Its process is paused once it has reported progress."""
    server.post("/v1/datasets", name=name, simulate={"rows": 5_000_000})
    wait_for(lambda: server.get(f"/v1/datasets/{name}")["progress"] > 0, interval=0.01)
    (importer,) = server.children("import")
    importer.suspend()


def test_a_file_under_the_root_is_imported(server, root):
    (root / "table.csv").write_text(table())
    accepted = server.http.post(
        "/v1/datasets", json={"name": "table", "source": "table.csv", "test_rows": 50}
    )
    assert (accepted.status_code, accepted.json()["status"]) == (202, "importing")
    dataset = server.imported("table")
    assert set(dataset) == set(Dataset.model_fields)
    assert (dataset["train_rows"], dataset["test_rows"], dataset["columns"]) == (150, 50, 2)
    assert (dataset["classes"], dataset["simulated"]) == (["no", "yes"], False)
    assert server.get("/v1/datasets", limit=1)["datasets"] == [dataset]
    assert server.get("/v1/datasets/events")["simulated"]


def test_an_upload_takes_its_options_from_the_query(server):
    options = {"label": "2", "drop": ["noise"], "test_fraction": 0}
    content = gzip.compress(table().encode())
    assert server.http.put("/v1/datasets/put", params=options, content=content).status_code == 202
    dataset = server.imported("put")
    assert (dataset["train_rows"], dataset["test_rows"], dataset["columns"]) == (200, 0, 1)
    wait_for(lambda: [path.parent.name for path in files_of(server, "put")] == ["datasets"])


@pytest.mark.parametrize("query", ["lable=0", "test_rows=1&test_fraction=0.5", "format=xls"])
def test_bad_upload_options_are_refused(server, query):
    assert refusal(server.http.put(f"/v1/datasets/bad?{query}", content=table()))[0] == 422


def test_an_upload_reaches_the_disk_as_it_arrives_and_goes_if_it_is_cut_off(server):
    head = (
        "PUT /v1/datasets/cut HTTP/1.1\r\nHost: localhost\r\n"
        f"Authorization: Bearer {TOKEN}\r\nContent-Length: 10000000\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", int(server.settings["port"]))) as connection:
        connection.sendall(head.encode() + b"1,2\n" * 1_500_000)
        wait_for(lambda: any(path.stat().st_size for path in files_of(server, "cut")))
    wait_for(lambda: not files_of(server, "cut"))
    assert server.http.get("/v1/datasets/cut").status_code == 404


@pytest.mark.parametrize("declared", [True, False])
def test_an_upload_over_the_limit_is_refused(server, declared):
    content = b"1,2\n" * 3_100_000
    reply = server.http.put("/v1/datasets/huge", content=content if declared else iter([content]))
    assert refusal(reply)[:2] == (413, "too_large")
    assert not files_of(server, "huge")


def test_a_failed_import_fails_its_jobs_and_frees_its_name(server):
    server.http.put("/v1/datasets/retry", content=table(50_000) + "1,oops,no\n")
    job = server.post("/v1/jobs", dataset="retry", epochs=1)
    assert server.finished(job["id"])["error"]["code"] == "dataset_failed"
    assert "50002" in server.get("/v1/datasets/retry")["error"]["message"].replace(",", "")
    wait_for(lambda: not files_of(server, "retry"))
    refused = server.http.post("/v1/jobs", json={"dataset": "retry"})
    assert refusal(refused) == (409, "dataset_failed", "dataset")

    assert server.http.put("/v1/datasets/retry", content=table()).status_code == 202
    server.post(f"/v1/jobs/{job['id']}/resume")
    assert server.finished(job["id"])["status"] == "succeeded"


def test_a_dataset_in_use_cannot_be_deleted_or_replaced(server):
    server.simulate("busy", 2000)
    job_id = start_endless(server, "busy")
    assert refusal(server.http.delete("/v1/datasets/busy"))[:2] == (409, "dataset_in_use")
    replaced = server.http.put("/v1/datasets/busy", content=table())
    assert refusal(replaced) == (409, "dataset_exists", "name")

    server.post(f"/v1/jobs/{job_id}/cancel")
    assert server.http.delete("/v1/datasets/busy").status_code == 204
    assert not files_of(server, "busy")
    server.simulate("busy", 2000)
    assert refusal(server.http.post(f"/v1/jobs/{job_id}/resume"))[:2] == (409, "dataset_changed")


def test_a_slow_import_shows_progress_blocks_no_other_job_and_can_be_deleted(server):
    start_slow_import(server, "slow")
    dataset = server.get("/v1/datasets/slow")
    assert dataset["progress"] < 1
    assert dataset["seconds_left"] > 0
    waiting = server.post("/v1/jobs", dataset="slow")
    assert waiting["waiting_for"] == "the import of slow"
    later = server.post("/v1/jobs", dataset="events", epochs=1)
    assert server.finished(later["id"])["status"] == "succeeded"

    server.post(f"/v1/jobs/{waiting['id']}/cancel")
    assert server.http.delete("/v1/datasets/slow").status_code == 204
    assert not server.children("import")
    assert not files_of(server, "slow")


def test_unfinished_imports_have_a_limit(server):
    names = [f"many{number}" for number in range(5)]
    replies = [
        server.http.post("/v1/datasets", json={"name": name, "simulate": {"rows": 5_000_000}})
        for name in names
    ]
    for name in reversed(names):
        server.http.delete(f"/v1/datasets/{name}")
    assert [reply.status_code for reply in replies] == [202, 202, 202, 202, 429]
