import asyncio
import hmac
import logging
import os
import pickle
import re
import subprocess
import sys
from unittest.mock import AsyncMock, Mock

import httpx
import numpy as np
import psutil
import pytest

from promise import PromiseError
from service.api.access import AccessGuard
from service.failures import describe
from service.logs import RedactingFormatter
from service.settings import Settings
from tests.service.api.support import TOKEN, refusal, table

METHODS = ["GET", "POST", "PUT", "DELETE", "PATCH", "OPTIONS"]


@pytest.fixture
def stranger(server):
    with httpx.Client(base_url=server.url, trust_env=False) as client:
        yield client


def test_every_route_but_health_and_the_pages_needs_the_token(server, stranger):
    routes = [
        (method, re.sub(r"{\w+}", "events", path))
        for path, methods in server.get("/openapi.json")["paths"].items()
        for method in methods
        if path != "/healthz"
    ]
    assert len(routes) > 15
    for method, path in [*routes, ("get", "/docs/none"), ("get", "/none")]:
        assert refusal(stranger.request(method, path))[:2] == (401, "unauthorized"), path
    for path in ("/", "/healthz", "/static/main.js", "/docs", "/openapi.json"):
        assert stranger.get(path).status_code == 200
    for files in ("/static", "/docs/assets/%2e%2e"):
        assert stranger.get(f"{files}/%2e%2e/v1/jobs").status_code == 404


@pytest.mark.parametrize(
    "header",
    [f"Bearer {TOKEN}x", f"Bearer {TOKEN[:-1]}", f"Basic {TOKEN}", "Bearer", b"Bearer \xe9"],
)
def test_a_wrong_token_is_refused(stranger, header):
    assert stranger.get("/v1/jobs", headers={"Authorization": header}).status_code == 401


def test_the_token_is_compared_in_constant_time(monkeypatch):
    compare = Mock(wraps=hmac.compare_digest)
    monkeypatch.setattr(hmac, "compare_digest", compare)
    guard = AccessGuard(AsyncMock(), Settings(token=TOKEN))
    headers = [(b"host", b"localhost"), (b"authorization", b"Bearer short")]
    asyncio.run(guard({"type": "http", "path": "/v1/jobs", "headers": headers}, None, AsyncMock()))
    given, expected = compare.call_args.args
    assert len(given) == len(expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("path", ["/healthz", "/v1/datasets/events"])
def test_host_and_origin_are_checked_on_every_method(server, method, path):
    for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example:80"):
        reply = server.http.request(method, path, headers={"Host": host})
        assert refusal(reply) == (403, "forbidden_host", "Host")
    for origin in ("http://other.example", "null", "http://127.0.0.1:1", f"{server.url}.example"):
        reply = server.http.request(method, path, headers={"Origin": origin})
        assert refusal(reply) == (403, "forbidden_origin", "Origin")


@pytest.mark.parametrize("host", ["localhost:8000", "[::1]:8000", "Promise.Example"])
def test_our_own_names_and_pages_are_let_in(server, host):
    headers = {"Host": host, "Origin": f"https://{host}"}
    assert server.http.get("/v1/jobs", headers=headers).status_code == 200


def test_every_listener_is_on_loopback(server):
    addresses = [
        connection.laddr.ip
        for process in [psutil.Process(server.process.pid), *server.children()]
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]
    assert len(addresses) >= 3  # the API, the scheduler and the worker
    assert set(addresses) == {"127.0.0.1"}


def test_sources_must_lie_under_a_root(server, root, tmp_path):
    outside = tmp_path / "private.csv"
    outside.write_text(table())
    (root / "link.csv").symlink_to(outside)
    (root / "inside.csv").write_text(table())
    climbing = os.path.relpath(outside, root)
    for source in (outside, climbing, "link.csv", "lin*.csv", f"file://{outside}", server.url):
        reply = server.http.post("/v1/datasets", json={"name": "out", "source": str(source)})
        assert refusal(reply) == (403, "forbidden_source", "source"), source
    test_source = {"test_source": str(outside)}
    for reply in (
        server.http.post(
            "/v1/datasets", json={"name": "out", "source": "inside.csv"} | test_source
        ),
        server.http.put("/v1/datasets/out", params=test_source, content=table()),
    ):
        assert refusal(reply) == (403, "forbidden_source", "test_source")


@pytest.mark.parametrize("name", ["..", "../up", ".hidden", "a/b", "a\n", "a" * 101])
def test_names_never_become_paths(server, name):
    posted = server.http.post("/v1/datasets", json={"name": name, "simulate": {"rows": 10}})
    assert refusal(posted) == (422, "invalid_input", "name")
    escaped = "".join(f"%{ord(character):02x}" for character in name)
    assert refusal(server.http.put(f"/v1/datasets/{escaped}", content=table()))[0] in (404, 422)
    assert refusal(server.http.delete(f"/v1/jobs/{escaped}"))[0] == 404


def test_an_uploaded_pickle_is_never_loaded(server, tmp_path):
    marker = tmp_path / "unpickled"

    class Marker:
        def __reduce__(self):
            return os.mkdir, (str(marker),)

    np.save(tmp_path / "objects.npy", np.array([[Marker()] * 2] * 2))
    for content in (pickle.dumps(Marker()), (tmp_path / "objects.npy").read_bytes()):
        server.http.put("/v1/datasets/pickled", content=content)
        assert server.imported("pickled")["error"]["code"] != "internal_error"
    assert not marker.exists()


def test_a_redirect_cannot_leave_the_root_and_its_failure_hides_credentials(server, site):
    url = site.replace("//", "//user:hunter2@") + "/data.csv?signature=hunter2"
    accepted = server.post("/v1/datasets", name="moved", source=url)
    dataset = server.imported("moved")
    assert dataset["error"]["code"] == "forbidden_source"
    assert "hunter2" not in f"{accepted} {dataset} {server.log}"


def test_a_traceback_in_the_log_hides_credentials():
    error = OSError("cannot open https://user:hunter2@127.0.0.1/data.csv")
    record = logging.makeLogRecord({"msg": "failed", "exc_info": (OSError, error, None)})
    assert "https://***@127.0.0.1/data.csv" in RedactingFormatter().format(record)


def test_the_log_that_every_process_sets_up_hides_credentials():
    script = (
        "import logging, service.logs; service.logs.configure_logging();"
        "logging.getLogger('any.library').error('lost https://user:hunter2@127.0.0.1/data.csv')"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "lost https://***@127.0.0.1/data.csv" in ran.stderr


@pytest.mark.parametrize("kind", [PromiseError, RuntimeError])
def test_any_error_hides_credentials_from_the_user(kind):
    error = kind("lost https://user:hunter2@127.0.0.1/data.csv")
    assert "lost https://***@127.0.0.1/data.csv" in describe(error).message


def test_credentials_appear_in_no_refusal(server):
    url = server.url.replace("//", "//user:hunter2@") + "/data.csv?signature=hunter2"
    replies = [
        server.http.post("/v1/datasets", json={"name": "secret", "source": url}),
        server.http.post("/v1/datasets", json={"source": url}),
        server.http.post("/v1/datasets", json={"name": "secret", "source": "a", url: 1}),
        server.http.put("/v1/datasets/secret", params={"test_source": url}, content=table()),
    ]
    assert [reply.status_code for reply in replies] == [403, 422, 422, 403]
    for text in (server.log, *(reply.text for reply in replies)):
        assert "hunter2" not in text
        assert TOKEN not in text


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(("path", "size"), [("/v1/jobs", 2**20), ("/v1/jobs/x/predict", 2 * 10**6)])
def test_bodies_have_a_size_limit(server, path, size, declared):
    def send(length):
        content = b"{}".ljust(length)
        return refusal(server.http.post(path, content=content if declared else iter([content])))

    assert send(size)[0] == 422
    assert send(size + 1)[:2] == (413, "too_large")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"[" * 100_000 + b"]" * 100_000, "nested too deeply"),
        (b'{"dataset": "events", "l2": NaN}', "finite"),
        (b'{"dataset": "events", "name": "\\ud800"}', "not usable JSON"),
        (b'{"dataset": "\xff"}', "not usable JSON"),
        (b'{"dataset": ', "not usable JSON"),
        (b"", "required"),
    ],
    ids=["deep", "nan", "surrogate", "not-utf8", "cut", "empty"],
)
def test_unusable_json_gets_a_422_that_names_the_cause(server, content, cause):
    reply = server.http.post("/v1/jobs", content=content)
    assert refusal(reply)[0] == 422
    assert cause in reply.text


def test_json_is_read_under_curls_default_content_type(server):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    reply = server.http.post("/v1/jobs", content=b'{"dataset": "absent"}', headers=form)
    assert refusal(reply)[1] == "dataset_not_found"


def test_unknown_routes_methods_and_parameters_get_the_error_object(server):
    assert refusal(server.http.get("/v2/jobs"))[:2] == (404, "not_found")
    assert refusal(server.http.patch("/v1/jobs"))[:2] == (405, "method_not_allowed")
    assert refusal(server.http.get("/v1/jobs?limt=1")) == (422, "invalid_input", "limt")
