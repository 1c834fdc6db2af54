"""Requests generated from our own OpenAPI description. The server's only root is a test folder."""

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance

from tests.service.api.support import TOKEN

HEADERS = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture
def description(server, idle_afterwards):
    yield schemathesis.openapi.from_url(f"{server.url}/openapi.json", headers=HEADERS)
    for dataset in server.get("/v1/datasets", limit=1000)["datasets"]:
        if dataset["status"] == "importing":
            server.http.delete(f"/v1/datasets/{dataset['name']}")


@pytest.fixture
def target(server):
    """A real job to aim at, since generated ids would only ever get a 404."""
    server.simulate("target", 200)
    return server.finished(server.post("/v1/jobs", dataset="target", epochs=1)["id"])["id"]


schema = schemathesis.pytest.from_fixture("description")


@schema.parametrize()
@settings(
    max_examples=20,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
def test_no_request_gets_a_server_error(case, target):
    if case.method != "DELETE" and "id" in (case.path_parameters or {}):
        case.path_parameters["id"] = target
    if isinstance(case.body, dict):
        if isinstance(case.body.get("dataset"), str):
            case.body["dataset"] = "target"
        simulation = case.body.get("simulate")
        if isinstance(simulation, dict) and isinstance(simulation.get("rows"), int):
            simulation["rows"] = min(simulation["rows"], 1000)
    checks = [not_a_server_error, response_schema_conformance]
    case.call_and_validate(headers=HEADERS, checks=checks)
