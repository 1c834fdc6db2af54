"""What can be done to a deployment, and a seeded plan of it."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.network_faults.deployment import MEGABITS, OURS, Deployment
from tests.live_server import wait_for

# The machine of each kind of child.
CHILDREN = {"engine": "api", "import": "api", "scoring": "api", "worker": "worker-1"}
# Longer than anything may be silent, so that these must be explained.
LONG_SECONDS = 70.0
LONG = (("cut", "api"), ("freeze", "scheduler"), ("cut", "site"), ("kill", "scheduler"))
_FAULTS_PER_LONG = 40


class Fault(NamedTuple):
    """`target` is a machine or a kind of child. A child is never thawed or restarted by us."""

    kind: str
    target: str
    seconds: float

    def strike(self, deployment: Deployment) -> None:
        """Returns once it is over."""
        if self.target in CHILDREN:
            _strike_child(deployment, self)
        else:
            _STRIKES[self.kind](deployment, self)


def plan(count: int, rng: np.random.Generator) -> list[Fault]:
    """Every pair of a kind and a target comes up in turn. Most last for 1 to 30 s."""
    pairs = [(kind, machine) for kind in ("cut", "unplug", "drop") for machine in MEGABITS]
    pairs += [(kind, target) for kind in ("freeze", "kill") for target in (*OURS, *CHILDREN)]
    long = [Fault(*LONG[n % len(LONG)], LONG_SECONDS) for n in range(count // _FAULTS_PER_LONG)]
    deck = np.concatenate([rng.permutation(len(pairs)) for _ in range(0, count, len(pairs))])
    short = [Fault(*pairs[card], round(30 ** rng.random() ** 1.5, 1)) for card in deck]
    return long + short[: count - len(long)]


def _cut(deployment: Deployment, fault: Fault) -> None:
    network = deployment.network
    (network.cut_off if fault.kind == "cut" else network.unplug)(fault.target)
    time.sleep(fault.seconds)
    network.connect(fault.target)


def _drop(deployment: Deployment, fault: Fault) -> None:
    network = deployment.network
    before = network.packets_dropped(fault.target)
    with network.dropping(fault.target, one_in=4):
        time.sleep(fault.seconds)
        wait_for(lambda: network.packets_dropped(fault.target) > before, interval=0.5)


def _freeze(deployment: Deployment, fault: Fault) -> None:
    with deployment.holding(fault.target):
        frozen = deployment.processes(fault.target)
        _each(psutil.Process.suspend, frozen)
        time.sleep(fault.seconds)
        _each(psutil.Process.resume, frozen)


def _kill(deployment: Deployment, fault: Fault) -> None:
    with deployment.holding(fault.target):
        deployment.kill(fault.target)
        time.sleep(fault.seconds)
        deployment.start(fault.target)


def _strike_child(deployment: Deployment, fault: Fault) -> None:
    action = psutil.Process.suspend if fault.kind == "freeze" else psutil.Process.kill
    machine = CHILDREN[fault.target]
    wait_for(lambda: _each(action, deployment.processes(machine, fault.target)), interval=0.25)


def _each(action: Callable[[psutil.Process], None], processes: list[psutil.Process]) -> int:
    """How many were still there."""
    done = 0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            action(process)
            done += 1
    return done


_STRIKES = {"cut": _cut, "unplug": _cut, "drop": _drop, "freeze": _freeze, "kill": _kill}
