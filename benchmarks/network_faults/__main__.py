"""Cut links, drop packets, freeze and kill processes, and check that all work ends as if unbroken.

sudo python -m benchmarks.network_faults --faults 200 --seed 0

The faults are dealt to several deployments that run side by side, since each mostly waits. The
seed fixes the faults and their order. The exit status is 1 if there is any problem.
"""

import argparse
import json
import re
import shutil
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.network_faults.deployment import WORKERS, Deployment, deployed
from benchmarks.network_faults.faults import Fault, plan
from benchmarks.network_faults.watch import MOST_SILENT_SECONDS, Watch
from benchmarks.network_faults.work import prepare, simulated_csv
from tests.live_server import wait_for
from tests.operations.network import what_is_lacking
from workers.cluster.run import warm_up

TIMEOUT_SECONDS = 180
# The rest of the faults strike while work is still recovering from the one before.
_SHARE_AFTER_RECOVERY = 0.4


@dataclass
class Lane:
    """One deployment's faults, one after another."""

    folder: Path
    faults: list[Fault]
    rng: np.random.Generator
    struck: list[Fault] = field(default_factory=list)
    recoveries: list[float] = field(default_factory=list)

    def run(self, content: bytes) -> Watch:
        self.folder.mkdir()
        with deployed(self.folder, content) as deployment:
            watch = Watch(deployment, prepare(deployment, content))
            with watch.running():
                wait_for(watch.has_unbroken_runs, timeout=600)
                try:
                    for fault in self.faults:
                        self._strike(fault, deployment, watch)
                    watch.starting = False
                    wait_for(watch.is_idle, 2 * TIMEOUT_SECONDS)
                    wait_for(lambda: deployment.workers() == len(WORKERS), TIMEOUT_SECONDS, 1)
                except TimeoutError as error:
                    pieces = list(watch.pieces.values())
                    watch.problems.append(f"stuck after {self.struck[-3:]}: {pieces}, {error}")
                if codes := deployment.exit_codes():
                    watch.problems.append(f"ended by themselves, with these codes: {codes}")
        return watch

    def _strike(self, fault: Fault, deployment: Deployment, watch: Watch) -> None:
        time.sleep(2 * self.rng.random())
        wait_for(watch.all_under_way, TIMEOUT_SECONDS)
        with deployment.host.log.open("a") as log:
            print(time.strftime("%F %T"), fault, file=log)
        fault.strike(deployment)
        self.struck.append(fault)
        if self.rng.random() < _SHARE_AFTER_RECOVERY:
            began, marks = time.monotonic(), watch.marks()
            wait_for(lambda: watch.all_advanced(marks), TIMEOUT_SECONDS)
            self.recoveries.append(time.monotonic() - began)


def measure(folder: Path, faults: list[Fault], deployments: int, seed: int) -> dict[str, Any]:
    """What survived, with "problems" empty if everything did. Logs are left in `folder`."""
    warm_up()  # or every machine would compile the kernel at once
    began, content, lanes = time.monotonic(), simulated_csv(), []
    for number, rng in enumerate(np.random.default_rng(seed).spawn(deployments)):
        dealt = faults[number::deployments]
        shuffled = [dealt[place] for place in rng.permutation(len(dealt))]
        lanes.append(Lane(folder / str(number), shuffled, rng))
    with ThreadPoolExecutor(deployments) as threads:
        try:
            watches = list(threads.map(lambda lane: lane.run(content), lanes))
        finally:  # After Ctrl-C or a failure, the rest wind up and remove their namespaces.
            for lane in lanes:
                lane.faults.clear()
    problems = [f"{n}: {text}" for n, watch in enumerate(watches) for text in watch.problems]
    silence = max(watch.longest_silence for watch in watches)
    if silence > MOST_SILENT_SECONDS:
        problems.append(f"work was silent for {silence:.0f} s, and waiting_for was empty")
    recoveries = [seconds for lane in lanes for seconds in lane.recoveries] or [0]
    reasons = {re.sub(r" \(.*|\w+://\S+", "", text) for watch in watches for text in watch.reasons}
    return {
        "faults": dict(Counter(fault.kind for lane in lanes for fault in lane.struck)),
        "ended_as_unbroken": dict(sum((watch.matched for watch in watches), Counter())),
        "longest_unexplained_silence_seconds": round(silence, 1),
        "median_recovery_seconds": round(float(np.median(recoveries)), 1),
        "longest_recovery_seconds": round(max(recoveries), 1),
        "waited_for": sorted(reason.strip() for reason in reasons),
        "minutes": round((time.monotonic() - began) / 60, 1),
        "problems": problems,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--deployments", type=int, default=8)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", action="store_true", help="keep the logs even if all is well")
    arguments = parser.parse_args()
    if min(arguments.faults, arguments.deployments) < 1 or arguments.seed < 0:
        parser.error("--faults and --deployments must be at least 1, and --seed at least 0")
    if lack := what_is_lacking():
        sys.exit(lack)
    folder = Path(tempfile.mkdtemp(prefix="promise-faults-"))
    print(f"Logs are in {folder}, and stay there if there is a problem.", file=sys.stderr)
    faults = plan(arguments.faults, np.random.default_rng(arguments.seed))
    report = measure(folder, faults, arguments.deployments, arguments.seed)
    print(json.dumps(report, indent=2))
    if report["problems"]:
        sys.exit(1)
    if not arguments.keep:
        shutil.rmtree(folder)


if __name__ == "__main__":
    main()
