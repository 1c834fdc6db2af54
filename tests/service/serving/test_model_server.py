"""`promise serve --model`."""

import httpx
import pytest
from numpy.testing import assert_allclose

from promise import Client
from promise.contract.scorings import PredictRequest
from service.api.model_app import create_model_app
from service.api.predicting import MAX_INLINE_BYTES
from service.cli import main
from service.settings import Settings
from tests.live_server import ModelServer
from tests.service.api.support import TOKEN, refusal


@pytest.fixture(scope="module")
def server(model, tmp_path_factory):
    model.save(path := tmp_path_factory.mktemp("served") / "model.npz")
    logging_imports = {"PYTHONPROFILEIMPORTTIME": "1"}
    with ModelServer(path, token=TOKEN, max_predict_bytes="1MB", env=logging_imports) as server:
        yield server


@pytest.mark.parametrize("count", [1, 50, 1500])
def test_it_answers_as_the_model_does(server, model, table, count):
    frame = table.sample(count, replace=True, random_state=0)
    rows = frame.to_dict("records")
    assert (len(str(rows)) > MAX_INLINE_BYTES) == (count == 1500)
    frame.iloc[0, 0] = rows[0]["Floor Area"] = None
    with Client(server.url, token=TOKEN) as client:
        reply = client.predict(None, rows, day_first=True)
    assert reply.predictions == model.predict(frame).tolist()
    assert_allclose(reply.probabilities, model.predict_proba(frame))


def test_it_has_no_dask_database_or_other_routes(server):
    assert server.get("/healthz")["status"] == "ok"
    assert set(server.get("/openapi.json")["paths"]) == {"/healthz", "/v1/predict"}
    assert server.http.get("/docs").status_code == 200
    for path in ("/", "/v1/jobs", "/metrics"):
        assert server.http.get(path).status_code == 404
    imported = {line.rpartition("|")[2].strip() for line in server.log.splitlines()}
    assert "fastapi" in imported
    assert not imported & {"dask", "distributed", "zarr", "service.storage.database"}
    assert (server.children(), server.home.exists()) == ([], False)


def test_the_usual_rules_and_limits_hold(server):
    def refused(content='{"rows": [{}]}', **headers):
        return refusal(server.http.post("/v1/predict", content=content, headers=headers))

    assert httpx.get(f"{server.url}/healthz", trust_env=False).status_code == 200
    assert refused(Authorization="Bearer wrong")[:2] == (401, "unauthorized")
    assert refused(Host="other.example")[:2] == (403, "forbidden_host")
    assert refused(Origin="http://other.example")[:2] == (403, "forbidden_origin")
    assert refused(" " * 1_000_001)[:2] == (413, "too_large")
    assert refused() == (422, "invalid_input", "rows")
    assert refused('{"rows": [1]}') == (422, "invalid_input", "rows.0")
    assert refused('{"rows": [[1]], "colour": 1}') == (422, "invalid_input", "colour")


def test_its_page_shows_the_columns_and_an_example_that_works(server, model, table):
    def request_in(api):
        return api["paths"]["/v1/predict"]["post"]["requestBody"]["content"]["application/json"]

    guarded = request_in(server.get("/openapi.json"))["schema"]
    open_ = request_in(create_model_app(model, Settings(token=None)).openapi())["schema"]
    for schema in (guarded, open_):
        assert set(schema["properties"]) == set(PredictRequest.model_fields)
        assert schema["properties"]["rows"]["items"]["anyOf"][0]["required"] == list(table)
        assert "warnings" not in server.post("/v1/predict", **schema["examples"][0])
    assert ("Bath" in str(open_), "Bath" in str(guarded)) == (True, False)


def test_what_cannot_be_served_is_said_in_a_line(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("service.logs.configure_logging", lambda: None)
    (text := tmp_path / "table.csv").write_text("a,b\n")
    for arguments, expected in (
        ([tmp_path / "absent.npz"], "absent.npz"),
        ([text], "table.csv"),
        ([text, "--workers", 2], "leave out --workers"),
    ):
        assert main(["serve", "--port", "0", "--model", *map(str, arguments)]) == 2
        assert expected in capsys.readouterr().err
