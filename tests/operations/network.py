"""Machines as network namespaces with no way out. The namespace that we are in is never touched."""

import ctypes
import json
import os
import secrets
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

ADDRESSES = {
    "scheduler": "10.213.0.1",
    "api": "10.213.0.2",
    "worker-1": "10.213.0.3",
    "worker-2": "10.213.0.4",
    "site": "10.213.0.5",
}


def what_is_lacking():
    """Why no network can be made here, or None."""
    if not (shutil.which("ip") and shutil.which("tc")):
        return "making network namespaces needs the ip and tc commands of iproute2"
    if os.geteuid():
        return "making network namespaces needs root"
    try:
        with Network(["api"]) as network:
            network.limit("api", megabits=1)
    except subprocess.CalledProcessError as error:
        return f"this system refuses `{' '.join(error.cmd)}`: {error.stderr.decode()}"
    return None


class Network:
    """Each machine has a cable to a bridge in one more namespace."""

    def __init__(self, machines):
        self._machines = machines
        self._prefix = f"promise-test-{secrets.token_hex(4)}"
        self._switch = f"{self._prefix}-switch"

    def __enter__(self):
        with ExitStack() as cleanup:
            for name in ("switch", *self._machines):
                _run(f"ip netns add {self._prefix}-{name}")
                cleanup.callback(_run, f"ip netns delete {self._prefix}-{name}")
            self._ip("link add name bridge0 up type bridge")
            for machine in self._machines:
                space = f"{self._prefix}-{machine}"
                self._ip(f"link add name {machine} type veth peer name eth0 netns {space}")
                _run(f"ip -n {space} address add {ADDRESSES[machine]}/24 dev eth0")
                _run(f"ip -n {space} link set dev eth0 up")
                _run(f"ip -n {space} link set dev lo up")
                self.connect(machine)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def connect(self, machine):
        self._ip(f"link set dev {machine} master bridge0 up")

    def cut_off(self, machine):
        """Its packets vanish, and neither end is told."""
        self._ip(f"link set dev {machine} nomaster")

    def unplug(self, machine):
        """Its interface loses the carrier."""
        self._ip(f"link set dev {machine} down")

    def limit(self, machine, megabits):
        """Slow what it receives, and prepare the queue of no length that `dropping` uses."""
        self._tc(f"qdisc add dev {machine} root handle 1: htb default 1")
        for number, packets in ((1, 50), (2, 0)):
            self._tc(
                f"class add dev {machine} parent 1: classid 1:{number} htb rate {megabits}mbit"
            )
            self._tc(f"qdisc add dev {machine} parent 1:{number} pfifo limit {packets}")

    @contextmanager
    def dropping(self, machine, one_in):
        """Lose packets on their way to a limited machine. `one_in` is a power of two.

        Many kernels lack netem, so the low bits of a packet's IP identification choose it.
        """
        chosen = f"u32 match u16 1 {one_in - 1:#x} at 4"
        self._tc(f"filter add dev {machine} parent 1: protocol ip prio 1 {chosen} flowid 1:2")
        try:
            yield
        finally:
            self._tc(f"filter delete dev {machine} parent 1: prio 1")

    def packets_dropped(self, machine):
        queues = json.loads(self._tc(f"-json -statistics qdisc show dev {machine}"))
        return sum(queue["drops"] for queue in queues if queue.get("parent") == "1:2")

    def bytes_sent(self, machine):
        (port,) = json.loads(self._ip(f"-json -statistics link show dev {machine}"))
        return port["stats64"]["rx"]["bytes"]

    @contextmanager
    def inside(self, machine):
        """Moves only this thread, and the threads and processes that it then starts."""
        target = Path("/var/run/netns", f"{self._prefix}-{machine}")
        with Path("/proc/thread-self/ns/net").open() as ours, target.open() as theirs:
            _enter(theirs)
            try:
                yield
            finally:
                _enter(ours)

    def _ip(self, command):
        return _run(f"ip -n {self._switch} {command}")

    def _tc(self, command):
        return _run(f"tc -n {self._switch} {command}")


def _run(command):
    return subprocess.run(command.split(), check=True, capture_output=True).stdout


def _enter(namespace):
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), 0):
        raise OSError(ctypes.get_errno(), "cannot enter the namespace")
