"""Processes that freeze, or die with their server."""

import time

import pytest
from distributed import Client

from service.processes.supervisor import MAX_CRASHES
from tests.live_server import LiveServer, alive, wait_for
from tests.loopback import reply, serving
from tests.service.api.support import advance, assert_unbroken, table


@pytest.fixture(scope="module")
def site():
    """Answers /rows.csv, and keeps any other request waiting."""

    def answer(handler):
        if handler.path.startswith("/rows.csv"):
            reply(handler, 200, table().encode())
        else:
            handler.rfile.read(1)

    with serving(answer) as url:
        yield url


@pytest.fixture(scope="module")
def server(tmp_path_factory, site):
    home = tmp_path_factory.mktemp("hangs") / "home"
    settings = {"workers": 1, "min_remote_work": 0, "hung_seconds": 2, "max_running_imports": 1}
    with LiveServer(home, data_root=[site], **settings) as server:
        server.simulate("events", 3000)
        yield server


def successor(server, role, *earlier):
    (found,) = wait_for(lambda: set(server.children(role)) - set(earlier), 60, interval=0.01)
    return found


def test_a_frozen_worker_engine_and_fork_server_are_replaced(server):
    job_id = server.post("/v1/jobs", dataset="events", epochs=10**6)["id"]
    advance(server, job_id)
    (engine,), (worker,) = server.children("engine"), server.children("worker")
    frozen = [engine, worker, worker.parent()]
    for process in frozen:
        process.suspend()
    wait_for(lambda: not alive(frozen), 60)
    advance(server, job_id)
    assert server.post(f"/v1/jobs/{job_id}/cancel")["status"] == "cancelled"
    assert_unbroken(server.points(job_id))


@pytest.mark.slow
def test_a_worker_that_is_stuck_in_a_call_is_replaced(server):
    def block(dask_worker):
        dask_worker.executors["actor"].submit(time.sleep, 10**4)

    (worker,) = server.children("worker")
    address = server.log.rpartition("Dask scheduler at ")[2].partition(",")[0]
    with Client(address, set_as_default=False) as client:
        client.run(block)
    job_id = server.post("/v1/jobs", dataset="events", epochs=1)["id"]
    wait_for(lambda: not alive([worker]), 60)
    assert server.finished(job_id)["status"] == "succeeded"


@pytest.mark.slow
def test_imports_say_what_they_wait_for_and_leave_no_password(server, site):
    def waiting_for(name):
        return server.get(f"/v1/datasets/{name}").get("waiting_for")

    def stored(secret):
        return any(secret in file.read_bytes() for file in server.home.glob("promise.sqlite*"))

    server.post("/v1/datasets", name="stalled", source=f"{site}/stalled?key=hunter1")
    server.post("/v1/datasets", name="second", source=f"{site}/rows.csv?key=hunter2")
    wait_for(lambda: waiting_for("second") == "another import to finish", 30)
    wait_for(lambda: waiting_for("stalled") == f"data from {site}/stalled?***", 30)
    assert stored(b"hunter1") and stored(b"hunter2")
    server.http.delete("/v1/datasets/stalled")
    dataset = server.imported("second")
    assert (dataset["status"], dataset["waiting_for"]) == ("ready", None)
    wait_for(lambda: not stored(b"hunter"), 30)


@pytest.mark.slow
def test_deaths_are_counted_across_the_servers_own(server, site):
    # With no worker and no answer from the site, neither can make progress.
    server.settings["workers"] = 0
    server.stop()
    server.start()
    job_id = server.post("/v1/jobs", dataset="events", epochs=1)["id"]
    server.post("/v1/datasets", name="doomed", source=f"{site}/stalled")
    for role in ("engine", "import"):
        killed = []
        for _ in range(MAX_CRASHES - 1):
            killed.append(successor(server, role, *killed))
            killed[-1].kill()
        successor(server, role, *killed)
    server.kill()

    server.settings |= {"workers": 1, "start_method": "spawn"}
    server.start()
    assert (server.finished(job_id)["error"] or {}).get("code") == "crashed"
    assert server.imported("doomed")["error"]["code"] == "crashed"


@pytest.mark.slow
def test_children_can_be_spawned_where_forking_is_unsafe(server):
    if server.settings.get("start_method") != "spawn":
        server.settings["start_method"] = "spawn"
        server.stop()
        server.start()
    server.post("/v1/datasets", name="spawned", simulate={"rows": 2000})
    job = server.post("/v1/jobs", dataset="spawned", epochs=1)
    assert server.finished(job["id"])["status"] == "succeeded"
    (worker,) = server.children("worker")
    assert worker.cmdline() != worker.parent().cmdline()
    assert not any("numpy" in region.path for region in worker.parent().memory_maps())
    children = server.children()
    worker.suspend()
    server.kill()
    wait_for(lambda: not alive(children))
