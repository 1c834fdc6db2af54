"""Kill a server's processes with -9 at random moments, and check that no work is lost.

python -m benchmarks.faults --kills 30 --seed 0

The seed fixes who is killed and after what share of an unbroken import's or job's time. The data
is simulated, and every step goes through Dask. The exit status is 1 if anything was lost.
"""

import argparse
import json
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np
import psutil

from benchmarks.importing import write_events
from promise.contract.jobs import OptimizerKind
from tests.live_server import LiveServer, alive, wait_for

LOSS_TOLERANCE = 1e-5
ROWS = 50_000

# The process to kill, and what must be under way at that moment.
TARGETS = (
    ("worker", "engine"),
    ("engine", "engine"),
    ("server", "engine"),
    ("import", "import"),
    ("server", "import"),
)

Curve = list[dict[str, Any]]


class Kill(NamedTuple):
    victim: str
    during: str
    share: float


@dataclass
class Accepted:
    """A job that got its 202, and the points that a poller has collected from it."""

    optimizer: str
    polled: Curve = field(default_factory=list)


def plan(kills: int, rng: np.random.Generator) -> list[Kill]:
    """Every target comes up once in each five kills, so that a short run has them all."""
    deck = np.concatenate([rng.permutation(len(TARGETS)) for _ in range(0, kills, len(TARGETS))])
    return [Kill(*TARGETS[card], share=rng.random()) for card in deck[:kills]]


def curve_problems(curve: Curve, unbroken: Curve, polled: Curve) -> list[str]:
    """Points fall on steps and not on times, so an unbroken run has the very same ones."""
    problems = []
    if [(p["seq"], p["step"]) for p in curve] != [(p["seq"], p["step"]) for p in unbroken]:
        problems.append("its curve has a gap or a duplicate")
    if polled != curve:
        problems.append("a poller saw other points than those kept")
    if not (difference := _loss_difference(curve, unbroken)) <= LOSS_TOLERANCE:
        problems.append(f"its final test loss is off by {difference:.1e}")
    return problems


def _loss_difference(curve: Curve, unbroken: Curve) -> float:
    return abs(curve[-1]["test_loss"] - unbroken[-1]["test_loss"])


class FaultRun:
    def __init__(self, server: LiveServer, events: Path, epochs: int, rng: np.random.Generator):
        self._server, self._events, self._epochs, self._rng = server, events, epochs, rng
        self._datasets: list[str] = []
        self._jobs: dict[str, Accepted] = {}
        self._unbroken: dict[str, Curve] = {}
        self._seconds: dict[str, float] = {}

    def run_unbroken(self) -> None:
        self._add_dataset()
        began = time.monotonic()
        dataset = self._server.imported(self._datasets[0])
        self._seconds["import"] = time.monotonic() - began
        for optimizer in get_args(OptimizerKind):
            job = self._server.finished(self._submit(optimizer))
            if job["status"] != "succeeded":
                raise RuntimeError(f"An unbroken run failed: {dataset['error'] or job['error']}")
            self._unbroken[optimizer] = self._server.points(job["id"])
        self._seconds["engine"] = min(curve[-1]["seconds"] for curve in self._unbroken.values())

    def strike(self, kill: Kill) -> None:
        """If the work ends before the moment comes, try again sooner on new work."""
        delay = kill.share * self._seconds[kill.during]
        while True:
            self._provide(kill.during)
            time.sleep(delay)
            self._poll()
            if self._server.children(kill.during) and self._kill(kill.victim):
                return
            delay /= 2

    def verdict(self) -> dict[str, Any]:
        problems, differences = [], []
        for job_id, accepted in self._jobs.items():
            job = self._server.finished(job_id)
            if job["status"] != "succeeded":
                problems.append(f"job {job_id} is {job['status']}: {job['error']}")
                continue
            self._collect(job_id)
            curve, unbroken = self._server.points(job_id), self._unbroken[accepted.optimizer]
            differences.append(_loss_difference(curve, unbroken))
            for problem in curve_problems(curve, unbroken, accepted.polled):
                problems.append(f"job {job_id} ({accepted.optimizer}): {problem}")
        return {
            "imports": len(self._datasets) - 1,
            "jobs_accepted": len(self._jobs),
            "jobs_succeeded": len(differences),
            "largest_loss_difference": max(differences, default=None),
            "problems": problems,
        }

    def _provide(self, role: str) -> None:
        """Every import gets a job, whose loss shows whether the rows came through whole."""
        if role == "import":
            self._add_dataset()
        if role == "import" or not self._unfinished():
            optimizers = list(self._unbroken)
            optimizer = optimizers[len(self._jobs) % len(optimizers)]
            self._jobs[self._submit(optimizer)] = Accepted(optimizer)
        if role == "engine":
            wait_for(lambda: self._server.children("engine") or not self._unfinished())

    def _add_dataset(self) -> None:
        name = f"events-{len(self._datasets)}"
        if len(self._datasets) % 2:
            assert self._server.http
            upload = self._events.read_bytes()
            self._server.http.put(f"/v1/datasets/{name}", content=upload).raise_for_status()
        else:
            self._server.post("/v1/datasets", name=name, source=str(self._events))
        self._datasets.append(name)

    def _submit(self, optimizer: str) -> str:
        return self._server.post(
            "/v1/jobs",
            dataset=self._datasets[-1],
            features={"kind": "fourier", "count": 512},
            optimizer={"kind": optimizer, "batch_size": None if optimizer == "newton" else 1024},
            preconditioner={"kind": "nyssn", "rank": 100},
            epochs=self._epochs,
        )["id"]

    def _unfinished(self) -> list[str]:
        jobs = self._server.get("/v1/jobs", limit=1000)["jobs"]
        return [job["id"] for job in jobs if job["status"] in ("queued", "running")]

    def _poll(self) -> None:
        for job_id in self._unfinished():
            self._collect(job_id)

    def _collect(self, job_id: str) -> None:
        polled = self._jobs[job_id].polled
        while page := self._server.get(f"/v1/jobs/{job_id}/metrics", after=len(polled))["points"]:
            polled += page

    def _kill(self, victim: str) -> bool:
        if victim == "server":
            orphans = self._server.children()
            self._server.kill()
            wait_for(lambda: not alive(orphans))
            self._server.start()
            return True
        candidates = self._server.children(victim)
        if not candidates:
            return False
        chosen = candidates[self._rng.integers(len(candidates))]
        try:
            chosen.kill()
        except psutil.NoSuchProcess:
            return False
        wait_for(lambda: not alive([chosen]), interval=0.005)
        return True


def measure(folder: Path, kills: int = 30, seed: int = 0, epochs: int = 8) -> dict[str, Any]:
    """What survived, with "problems" empty if everything did. Leaves nothing in `folder`."""
    rng = np.random.default_rng(seed)
    planned = plan(kills, rng)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as own:
        events = Path(own) / "events.csv.gz"
        write_events(events, ROWS)
        home = Path(own) / "home"
        with LiveServer(home, workers=2, min_remote_work=0, checkpoint_seconds=0.1) as server:
            run = FaultRun(server, events, epochs, rng)
            passed = False
            try:
                run.run_unbroken()
                for kill in planned:
                    run.strike(kill)
                verdict = run.verdict()
                passed = not verdict["problems"]
            finally:
                if not passed:
                    print(server.log, file=sys.stderr)
    struck = Counter(
        kill.victim if kill.victim != "server" else f"server_beside_{kill.during}"
        for kill in planned
    )
    return {"seed": seed, "kills": dict(sorted(struck.items())), **verdict}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()))
    arguments = parser.parse_args()
    if arguments.kills < 1 or arguments.seed < 0:
        parser.error("--kills must be at least 1, and --seed at least 0")
    report = measure(arguments.folder, arguments.kills, arguments.seed)
    print(json.dumps(report, indent=2))
    sys.exit(bool(report["problems"]))
