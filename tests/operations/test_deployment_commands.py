"""The deployment files' own commands and health checks, as processes on loopback."""

import socket
import sys
from contextlib import ExitStack

import httpx
import pytest

from promise import Client
from tests.live_server import wait_for
from tests.operations.containers import TOKEN, Host, compose_containers, kubernetes_containers
from tests.sample_files import write_sample_files

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the image runs Linux")


def free_ports(*ports):
    with ExitStack() as stack:
        held = {port: stack.enter_context(socket.create_server(("127.0.0.1", 0))) for port in ports}
        return {port: str(listener.getsockname()[1]) for port, listener in held.items()}


@pytest.mark.parametrize(
    ("read", "scheduler_name", "api_name"),
    [
        pytest.param(compose_containers, "scheduler", "api", id="compose"),
        pytest.param(
            kubernetes_containers, "promise-scheduler", "promise-api.default.svc", id="kubernetes"
        ),
    ],
)
@pytest.mark.slow
def test_the_containers_become_healthy_train_and_stop(tmp_path, read, scheduler_name, api_name):
    containers, ports = read(), free_ports("8000", "8786", "8787")
    loopback = {"0.0.0.0": "127.0.0.1", f"tcp://{scheduler_name}": "tcp://127.0.0.1"}
    host = Host(tmp_path, loopback | ports)
    write_sample_files(tmp_path / "data")
    url = f"http://127.0.0.1:{ports['8000']}"

    def healthy():
        return {role for role, container in containers.items() if host.is_healthy(container)}

    with host.running(containers["api"]) as api, host.running(containers["worker"]) as worker:
        # Kubernetes starts pods in any order.
        wait_for(lambda: host.is_healthy(containers["api"]), interval=0.5)
        assert healthy() == {"api"}
        with host.running(containers["scheduler"]), Client(url, token=TOKEN) as client:
            wait_for(lambda: healthy() == set(containers), interval=0.5)
            client.add_dataset("events", "events.csv")
            job = client.wait(client.submit("events", epochs=2))
            assert job.result.test_loss < next(client.points(job)).test_loss

            with httpx.Client(base_url=url, headers={"Host": api_name}, trust_env=False) as http:
                assert http.get("/metrics").status_code == 401
                metrics = http.get("/metrics", headers={"Authorization": f"Bearer {TOKEN}"})
                assert "\npromise_workers 1.0\n" in metrics.text
        wait_for(lambda: healthy() == {"api"}, interval=0.5)
    assert (api.returncode, worker.returncode) == (0, 0)
    assert not healthy()
