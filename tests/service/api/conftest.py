import pytest

from tests.live_server import LiveServer
from tests.service.api.support import TOKEN


@pytest.fixture(scope="package")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("root")


@pytest.fixture(scope="package")
def server(tmp_path_factory, root):
    """One server for all these tests, with a token, small limits and the dataset "events"."""
    with LiveServer(
        tmp_path_factory.mktemp("home"),
        data_root=[root],
        token=TOKEN,
        allowed_hosts=["promise.example"],
        workers=1,
        max_queued=4,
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
