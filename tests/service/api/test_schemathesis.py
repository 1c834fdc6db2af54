"""Requests generated from our own OpenAPI description. The server's only root is a test folder."""

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance

from tests.service.api.support import TOKEN

HEADERS = {"Authorization": f"Bearer {TOKEN}"}
EXAMPLES = 15


@pytest.fixture(scope="module")
def target(server):
    """A real job and dataset to aim at, since generated names would only ever get a 404."""
    server.simulate("target", 200)
    return server.finished(server.post("/v1/jobs", dataset="target", epochs=1)["id"])["id"]


def aim(case, job_id):
    if case.method == "DELETE":
        return
    if "id" in (case.path_parameters or {}):
        case.path_parameters["id"] = job_id
    if isinstance(case.body, dict):
        if isinstance(case.body.get("dataset"), str):
            case.body["dataset"] = "target"
        simulation = case.body.get("simulate")
        if isinstance(simulation, dict) and isinstance(simulation.get("rows"), int):
            simulation["rows"] = min(simulation["rows"], 1000)


@pytest.mark.usefixtures("idle_afterwards")
@pytest.mark.parametrize("mode", list(GenerationMode))
def test_no_request_gets_a_server_error(server, target, mode):
    description = schemathesis.openapi.from_url(f"{server.url}/openapi.json", headers=HEADERS)
    operations = [found.ok() for found in description.get_all_operations()]
    assert len(operations) > 15

    for operation in operations:
        # A route whose only input is a free string has no invalid request.
        if mode.is_negative and not (len(operation.query) or len(operation.body)):
            continue

        @given(operation.as_strategy(generation_mode=mode))
        @settings(
            max_examples=EXAMPLES,
            derandomize=True,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        def call(case):
            aim(case, target)
            checks = [not_a_server_error, response_schema_conformance]
            reply = case.call_and_validate(headers=HEADERS, checks=checks)
            if case.path.startswith("/v1/jobs") and reply.status_code == 202:
                server.post(f"/v1/jobs/{reply.json()['id']}/cancel")

        call()
