"""Compose's commands on four machines, each a network namespace with no way out."""

import ctypes
import json
import os
import secrets
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from promise import Client
from tests.live_server import wait_for
from tests.operations.containers import TOKEN, Host, compose_containers

ADDRESSES = {
    "scheduler": "10.213.0.1",
    "api": "10.213.0.2",
    "worker-1": "10.213.0.3",
    "worker-2": "10.213.0.4",
}
SPEC = {
    "features": {"kind": "fourier", "count": 512},
    "optimizer": {"kind": "saga", "batch_size": 256},
    "preconditioner": {"kind": "nyssn", "rank": 50},
    "epochs": 6,
}


def ip(command):
    return subprocess.run(["ip", *command.split()], check=True, capture_output=True).stdout


def enter(namespace):
    """Moves only this thread, and the processes that it then starts."""
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), 0):
        raise OSError(ctypes.get_errno(), "cannot enter the namespace")


class Network:
    """Each machine has a cable to a bridge in one more namespace. Ours is never touched."""

    def __init__(self, cleanup):
        self._prefix = f"promise-test-{secrets.token_hex(4)}"
        self._switch = self._add("switch", cleanup)
        ip(f"-n {self._switch} link add name bridge0 up type bridge")
        for machine, address in ADDRESSES.items():
            space = self._add(machine, cleanup)
            ip(f"-n {self._switch} link add name {machine} type veth peer name eth0 netns {space}")
            ip(f"-n {space} address add {address}/24 dev eth0")
            ip(f"-n {space} link set dev eth0 up")
            ip(f"-n {space} link set dev lo up")
            self.connect(machine)

    def connect(self, machine):
        ip(f"-n {self._switch} link set dev {machine} master bridge0 up")

    def cut_off(self, machine):
        """Its packets vanish, and neither end is told."""
        ip(f"-n {self._switch} link set dev {machine} nomaster")

    def bytes_sent(self, machine):
        (port,) = json.loads(ip(f"-n {self._switch} -json -statistics link show dev {machine}"))
        return port["stats64"]["rx"]["bytes"]

    @contextmanager
    def inside(self, machine):
        target = Path("/var/run/netns", f"{self._prefix}-{machine}")
        with Path("/proc/thread-self/ns/net").open() as ours, target.open() as theirs:
            enter(theirs)
            try:
                yield
            finally:
                enter(ours)

    def _add(self, machine, cleanup):
        name = f"{self._prefix}-{machine}"
        ip(f"netns add {name}")
        cleanup.callback(ip, f"netns delete {name}")
        return name


@pytest.fixture
def network():
    if not shutil.which("ip"):
        pytest.skip("making network namespaces needs the ip command of iproute2")
    if os.geteuid():
        pytest.skip("making network namespaces needs root")
    with ExitStack() as cleanup:
        try:
            made = Network(cleanup)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"this system refuses `{' '.join(error.cmd)}`: {error.stderr.decode()}")
        yield made


@pytest.fixture
def host(tmp_path):
    return Host(tmp_path, {"tcp://scheduler": f"tcp://{ADDRESSES['scheduler']}"})


@pytest.fixture
def client(network, host):
    containers = {machine: compose_containers()[machine.split("-")[0]] for machine in ADDRESSES}
    with ExitStack() as stack:
        for machine, container in containers.items():
            with network.inside(machine):
                stack.enter_context(host.running(container))
        for machine, container in containers.items():
            with network.inside(machine):
                wait_for(lambda container=container: host.is_healthy(container), interval=0.5)
        with network.inside("api"), Client("http://127.0.0.1:8000", token=TOKEN) as client:
            yield client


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
