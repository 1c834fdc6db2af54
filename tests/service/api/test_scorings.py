import csv
import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import promise
from service.api.predicting import MAX_INLINE_BYTES
from tests.service.api.support import refusal, start_endless, table

IDS = ["007", "=1+1", "-5", "-1+2", " @x", 'a "b",\nc', "", "1.50", "NA", "x;=1"]


@pytest.fixture(scope="module")
def job(server):
    server.http.put("/v1/datasets/signs", content=table())
    return server.finished(server.post("/v1/jobs", dataset="signs", epochs=5)["id"])["id"]


@pytest.fixture(scope="module")
def model(server, job):
    return promise.load_model(io.BytesIO(server.http.get(f"/v1/jobs/{job}/model").content))


@pytest.fixture(scope="module")
def rows():
    return [[number % 7, number - 4.5] for number in range(len(IDS))]


@pytest.fixture(scope="module")
def text(rows):
    file = io.StringIO()
    csv.writer(file).writerows(
        [("x", "id", "noise"), *((x, id, noise) for id, (noise, x) in zip(IDS, rows, strict=True))]
    )
    return file.getvalue()


def file_of(server, scoring_id):
    scoring = server.scored(scoring_id)
    assert scoring["status"] == "succeeded", scoring
    content = server.http.get(f"/v1/scorings/{scoring_id}/file").content
    assert len(content) == scoring["file_bytes"]
    return content


def test_an_upload_gives_csv_with_ids_as_written_and_no_formulas(server, job, model, rows, text):
    reply = server.http.put(f"/v1/scorings/mine?job={job}&keep=id&keep=x", content=text)
    assert (reply.status_code, reply.json()["id"]) == (202, "mine")
    content = file_of(server, "mine").decode()
    header, *found = csv.reader(io.StringIO(content, newline=""))
    ids, xs, predictions, probabilities = zip(*found, strict=True)
    assert header == ["id", "x", "prediction", "probability"]
    assert list(ids) == [f"'{id}" if id in ("=1+1", "-1+2", " @x") else id for id in IDS]
    assert '"x;=1"' in content
    assert list(xs) == [str(x) for _, x in rows]
    assert list(predictions) == list(model.predict(rows))
    assert list(map(float, probabilities)) == pytest.approx(model.predict_proba(rows), rel=1e-9)

    scoring = server.get("/v1/scorings/mine")
    assert (scoring["progress"], scoring["rows"], scoring["source"]) == (1, len(IDS), None)
    assert scoring in server.get("/v1/scorings")["scorings"]
    again = server.http.put(f"/v1/scorings/mine?job={job}", content=text)
    assert refusal(again) == (409, "scoring_exists", "id")
    assert server.http.delete("/v1/scorings/mine").status_code == 204
    assert refusal(server.http.get("/v1/scorings/mine/file"))[:2] == (404, "scoring_not_found")


def test_a_folder_of_parquet_keeps_its_order_and_types(server, root, job, model):
    (root / "parts").mkdir()
    x = np.linspace(-3, 3, 33)
    ids = 2**62 + np.arange(33)
    for part in range(11):
        own = slice(3 * part, 3 * part + 3)
        columns = {"id": ids[own], "note": ["=1+1"] * 3, "noise": [0] * 3, "x": x[own]}
        pq.write_table(pa.table(columns), root / f"parts/part-{part}.parquet")
    asked = {"job": job, "source": "parts", "keep": ["id", "note"], "format": "parquet"}
    found = pq.read_table(io.BytesIO(file_of(server, server.post("/v1/scorings", **asked)["id"])))
    assert found["id"].to_pylist() == ids.tolist()
    assert set(found["note"].to_pylist()) == {"=1+1"}
    expected = model.predict_proba(np.column_stack([0 * x, x]))
    np.testing.assert_allclose(found["probability"], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("query", "content", "field", "cause"),
    [
        ("keep=absent", "noise,x\n1,2\n", "keep", "absent"),
        ("keep=prediction", "noise,x,prediction\n1,2,3\n", "keep", "Rename it"),
        ("format=parquet", "noise,x\n1,2\n1,two\n", "source", "line 3"),
    ],
)
def test_a_failure_names_its_cause_and_leaves_no_file(server, job, query, content, field, cause):
    server.http.put(f"/v1/scorings/flawed?job={job}&{query}", content=content)
    error = server.scored("flawed")["error"]
    assert error["field"] == field
    assert cause in error["message"]
    assert refusal(server.http.get("/v1/scorings/flawed/file"))[:2] == (409, "no_file")


@pytest.mark.usefixtures("idle_afterwards")
def test_what_cannot_work_is_refused_at_once(server, job, tmp_path):
    def post(**body):
        return refusal(server.http.post("/v1/scorings", json={"job": job} | body))

    before = set(server.home.glob("scorings/*"))
    assert post(source=str(tmp_path / "outside.csv")) == (403, "forbidden_source", "source")
    assert post(source="absent.csv") == (422, "source_not_found", "source")
    assert post(source="absent.csv", format="xlsx") == (422, "invalid_input", "format")
    for query, expected in {
        "job=absent": (404, "job_not_found", "job"),
        f"job={start_endless(server)}": (409, "no_model", "job"),
    }.items():
        assert refusal(server.http.put(f"/v1/scorings/new?{query}", content="x")) == expected
    too_large = server.http.put(f"/v1/scorings/new?job={job}", content=iter([bytes(13_000_000)]))
    assert refusal(too_large)[:2] == (413, "too_large")
    assert set(server.home.glob("scorings/*")) <= before


def test_a_large_predict_request_gets_the_same_answers_and_errors(server, job, model):
    rows = [[number % 7, number % 11 - 5] for number in range(150_000)]
    assert len(str(rows)) > MAX_INLINE_BYTES
    reply = server.post(f"/v1/jobs/{job}/predict", rows=rows)
    assert list(reply) == ["predictions", "probabilities"]
    assert reply["predictions"] == model.predict(np.array(rows)).tolist()
    np.testing.assert_allclose(reply["probabilities"], model.predict_proba(np.array(rows)))

    rows[140_000][1] = "two"
    refused = server.http.post(f"/v1/jobs/{job}/predict", json={"rows": rows})
    assert refusal(refused) == (422, "invalid_input", "rows")
    assert "Row 140001" in refused.text
