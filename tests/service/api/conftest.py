import pytest

from promise import Client
from tests.live_server import LiveServer
from tests.loopback import reply, serving
from tests.service.api.support import TOKEN, table


@pytest.fixture(scope="package")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("root")


@pytest.fixture(scope="package")
def site():
    """A web server that is a data root. It sends every request on to a path outside that root."""

    def answer(handler):
        if handler.path.startswith("/public/"):
            reply(handler, 302, headers={"Location": "/private.csv", "Content-Length": 0})
        else:
            reply(handler, 200, table().encode())

    with serving(answer) as address:
        yield f"{address}/public"


@pytest.fixture(scope="package")
def server(tmp_path_factory, root, site):
    """One server for all these tests, with a token, small limits and the dataset "events"."""
    with LiveServer(
        tmp_path_factory.mktemp("home"),
        data_root=[root, site],
        token=TOKEN,
        allowed_hosts=["promise.example"],
        workers=1,
        max_queued=4,
        turn_seconds=3600,
        max_predict_bytes="2MB",
        max_upload_bytes="12MB",
    ) as server:
        server.simulate("events", 3000)
        yield server


@pytest.fixture(scope="package")
def trained(server):
    features = {"kind": "fourier", "count": 64}
    job = server.post("/v1/jobs", dataset="events", features=features, epochs=2)
    return server.finished(job["id"])


@pytest.fixture
def idle_afterwards(server):
    yield
    for job in server.get("/v1/jobs", limit=1000)["jobs"]:
        if job["status"] in ("queued", "running"):
            server.post(f"/v1/jobs/{job['id']}/cancel")


@pytest.fixture(scope="module")
def client(server):
    with Client(server.url, token=TOKEN) as client:
        yield client
