"""Jobs through a real server, with the memory of all its processes watched."""

import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median_low
from typing import Any

import psutil

from promise.contract.records import Job, Point
from tests.live_server import LiveServer, wait_for


@dataclass(frozen=True)
class Measured:
    """`late_bytes` is the usual memory in the job's last quarter, well after its first build.

    `search_bytes` is the peak before training began. Each of the `polls` has its seconds since
    the POST, the stage, and the job's estimate of the seconds left.
    """

    job: Job
    points: list[Point]
    seconds: float
    peak_bytes: int
    late_bytes: int
    search_bytes: int
    cpu_seconds: float
    polls: list[tuple[float, str, float | None]]

    @property
    def stage_seconds(self) -> Counter[str]:
        seconds: Counter[str] = Counter()
        for (began, stage, _), (ended, *_) in pairwise(self.polls):
            seconds[stage] += ended - began
        return seconds

    @property
    def well_estimated(self) -> float:
        """The share of polls, from a fifth to nine tenths of the way, within a factor of two."""
        ratios = [
            (left or 0) / (self.seconds - at)
            for at, _, left in self.polls
            if 0.2 < at / self.seconds < 0.9
        ]
        return sum(0.5 <= ratio <= 2 for ratio in ratios) / max(len(ratios), 1)

    def at(self, epoch: int) -> Point:
        return next(point for point in self.points if point.epoch == epoch)

    def epoch_seconds(self, epoch: int) -> float:
        return self.at(epoch).seconds - self.at(epoch - 1).seconds


def fourier(count: int) -> dict[str, Any]:
    return {"kind": "fourier", "count": count}


@contextmanager
def warm_server(**settings: Any) -> Iterator[LiveServer]:
    with (
        tempfile.TemporaryDirectory() as folder,
        LiveServer(Path(folder, "home"), **settings) as server,
    ):
        server.patience = 3600
        server.simulate("warm-up", 2000)
        run_job(server, "warm-up", features=fourier(100), epochs=1)
        yield server


def simulate(server: LiveServer, shape: str, rows: int, test_rows: int) -> str:
    name = f"{shape}-{rows}"
    events = {"shape": shape, "rows": rows + test_rows}
    server.post("/v1/datasets", name=name, simulate=events, test_rows=test_rows)
    dataset = server.imported(name)
    if dataset["train_rows"] != rows:
        raise RuntimeError(f"unexpected dataset: {dataset}")
    return name


def run_job(server: LiveServer, dataset: str, **spec: Any) -> Measured:
    """`seconds` runs from before the POST until a poll sees the job succeeded."""
    cpu, polls = dict[int, float](), []
    before, search_samples = sum(map(_cpu_seconds, _processes(server))), 1
    with watching_memory(server, cpu) as samples:
        start = time.perf_counter()
        path = "/v1/jobs/" + server.post("/v1/jobs", dataset=dataset, **spec)["id"]

        def ended() -> Job | None:
            nonlocal search_samples
            time.sleep(min(0.2, 0.02 * (1 + time.perf_counter() - start)))
            job = Job(**server.get(path))
            stage = "training" if job.resolved else job.pilot.stage if job.pilot else "starting"
            polls.append((time.perf_counter() - start, stage, job.seconds_left))
            if job.pilot and job.pilot.progress < 1:
                search_samples = len(samples)
            return job if job.finished_at else None

        job = wait_for(ended, timeout=7200, interval=0)
        seconds = time.perf_counter() - start
    if job.status != "succeeded":
        raise RuntimeError(f"the job {job.status}: {job.error}")
    points = [Point(**point) for point in server.points(job.id)]
    late = median_low(samples[len(samples) * 3 // 4 :])
    memory = max(samples), late, max(samples[:search_samples])
    return Measured(job, points, seconds, *memory, sum(cpu.values()) - before, polls)


@contextmanager
def watching_memory(server: LiveServer, cpu: dict[int, float] | None = None) -> Iterator[list[int]]:
    """Summed resident sizes, which count a page that processes share once for each.

    `cpu` keeps each process's last CPU time, as an engine's is lost when it ends.
    """
    samples, done = [0], threading.Event()

    def watch() -> None:
        processes: list[psutil.Process] = []
        while not done.wait(0.05):
            if len(samples) % 20 in (1, 5):
                processes = _processes(server)
            total = 0
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    total += process.memory_info().rss
                    if cpu is not None:
                        cpu[process.pid] = _cpu_seconds(process)
            samples.append(total)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield samples
    finally:
        done.set()
        watcher.join()


def _processes(server: LiveServer) -> list[psutil.Process]:
    return [psutil.Process(server.process.pid), *server.children()]


def _cpu_seconds(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.user + times.system
