import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.service.api.support import start_endless


@pytest.mark.usefixtures("idle_afterwards")
def test_prometheus_sees_jobs_workers_and_requests(server):
    job_id = start_endless(server)
    samples = [
        sample
        for family in text_string_to_metric_families(server.http.get("/metrics").text)
        for sample in family.samples
    ]

    def value(name, **labels):
        (found,) = [item.value for item in samples if (item.name, item.labels) == (name, labels)]
        return found

    assert value("promise_workers") == value("promise_jobs", status="running") == 1
    assert 0 < value("promise_job_test_loss", job_id=job_id) < 1
    polls = {"method": "GET", "route": "/v1/jobs/{id}", "status": "200"}
    assert value("promise_http_request_seconds_count", **polls) >= 1


def test_workers_are_listed(server):
    (worker,) = server.get("/v1/workers")["workers"]
    (process,) = server.children("worker")
    assert worker["name"].endswith(f"-{process.pid}")
    assert worker["threads"] == 1
    assert worker["memory_bytes"] > 0


def test_the_api_page_loads_nothing_from_elsewhere(server):
    links = re.findall(r'(?:src|href)="([^"]+)"', server.http.get("/docs").text)
    assert len(links) >= 2
    for link in links:
        assert link.startswith("/docs/")
        assert server.http.get(link).status_code == 200
