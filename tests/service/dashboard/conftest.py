import pytest

from tests.live_server import LiveServer
from tests.service.dashboard.browser import MARKUP, chromium, watched_page


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with LiveServer(tmp_path_factory.mktemp("dashboard") / "home", workers=1) as server:
        server.simulate("events", 3000)
        yield server


@pytest.fixture(scope="package")
def job(server):
    """A finished job, whose name is markup."""
    return server.finished(server.post("/v1/jobs", dataset="events", name=MARKUP, epochs=5)["id"])


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, server):
    with watched_page(browser, server.url) as page:
        yield page
    # A test that failed midway must not leave an endless job ahead of the next one's.
    for job in server.get("/v1/jobs")["jobs"]:
        server.post(f"/v1/jobs/{job['id']}/cancel")
