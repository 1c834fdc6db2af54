"""Compose's commands on four machines, each a network namespace with no way out."""

from contextlib import ExitStack

import pytest

from promise import Client
from tests.live_server import wait_for
from tests.operations.containers import TOKEN, Host, compose_containers
from tests.operations.network import ADDRESSES, Network, what_is_lacking

MACHINES = ("scheduler", "api", "worker-1", "worker-2")
SPEC = {
    "features": {"kind": "fourier", "count": 512},
    "optimizer": {"kind": "saga", "batch_size": 256},
    "preconditioner": {"kind": "nyssn", "rank": 50},
    "epochs": 6,
}


@pytest.fixture
def network():
    if lack := what_is_lacking():
        pytest.skip(lack)
    with Network(MACHINES) as made:
        yield made


@pytest.fixture
def host(tmp_path):
    return Host(tmp_path, {"tcp://scheduler": f"tcp://{ADDRESSES['scheduler']}"})


@pytest.fixture
def client(network, host):
    containers = {machine: compose_containers()[machine.split("-")[0]] for machine in MACHINES}
    with ExitStack() as stack:
        for machine, container in containers.items():
            with network.inside(machine):
                stack.enter_context(host.running(container))
        for machine, container in containers.items():
            with network.inside(machine):
                wait_for(lambda container=container: host.is_healthy(container), interval=0.5)
        with network.inside("api"), Client("http://127.0.0.1:8000", token=TOKEN) as client:
            yield client


@pytest.mark.slow
def test_a_job_finishes_while_a_worker_is_cut_off(network, host, client):
    client.add_dataset("events", simulate={"rows": 10_000})
    unbroken = client.wait(client.submit("events", **SPEC), timeout=120)

    job = client.submit(**unbroken.resolved)
    wait_for(lambda: client.job(job).progress > 0.2, interval=0.01)
    network.cut_off("worker-2")
    assert client.job(job).progress < 1
    job = client.wait(job, timeout=120)

    assert f"job={job.id} Worker tcp://{ADDRESSES['worker-2']}:" in host.log.read_text()
    assert abs(job.result.test_loss - unbroken.result.test_loss) < 1e-5
    assert [p.step for p in client.points(job)] == [p.step for p in client.points(unbroken)]

    # Heartbeats alone take minutes to add up to this much.
    enough = network.bytes_sent("worker-2") + 1_000_000
    network.connect("worker-2")
    endless = client.submit("events", **SPEC | {"epochs": 10**6})
    wait_for(lambda: network.bytes_sent("worker-2") > enough, interval=0.2)
    assert client.cancel(endless).status == "cancelled"
