"""How soon the service answers, starts and stops while it trains."""

import subprocess
import sys
import time

import numpy as np

from benchmarks.harness import fourier, simulate, warm_server
from benchmarks.machine import timed
from benchmarks.polling import POLL_SECONDS, poll
from benchmarks.report import Report
from tests.live_server import LiveServer, wait_for

CROWDS = (1, 50, 500)


def run(report: Report, full: bool) -> None:
    rows, rounds = (10_500_000, 30) if full else (1_000_000, 3)
    with warm_server() as server:
        name = simulate(server, "higgs", rows, rows // 21)
        posted = time.perf_counter()
        job = server.post("/v1/jobs", dataset=name, features=fourier(10_000), epochs=50)["id"]
        wait_for(lambda: server.points(job))
        first_point = time.perf_counter() - posted
        # The largest crowd comes first, to meet the preconditioner's build as well as steps.
        crowds = [_crowd(server, job, clients, rounds) for clients in reversed(CROWDS)]
        cancel = _cancel(server, job)
        job = server.post("/v1/jobs", dataset=name, features=fourier(10_000))["id"]
        wait_for(lambda: server.points(job))
        early_cancel = _cancel(server, job)
    command = [sys.executable, "-m", "service.cli", "--help"]
    help_seconds = np.median([timed(lambda: subprocess.check_output(command)) for _ in range(5)])
    during = f"during a job on {rows:,} simulated rows x 10,000"
    report.table(
        f"Polling {during}",
        ["clients", "requests", "a second", "failed", "median", "99th percentile", "slowest"],
        reversed(crowds),
    )
    report.table(
        f"Responsiveness {during}",
        ["measure", "time"],
        [
            ["POST to the first point", f"{first_point:.2f} s"],
            ["cancel between steps", f"{cancel:.2f} s"],
            ["cancel inside the preconditioner's build", f"{early_cancel:.2f} s"],
            ["`promise --help`, on an idle machine", f"{help_seconds:.2f} s"],
        ],
    )


def _crowd(server: LiveServer, job: str, clients: int, rounds: int) -> list[object]:
    began = time.perf_counter()
    polls = poll(int(server.settings["port"]), job, clients, rounds)
    rate = len(polls.seconds) / max(time.perf_counter() - began, rounds * POLL_SECONDS)
    failed = f"{len(polls.failures):,}, as {polls.failures[0]}" if polls.failures else 0
    times = [f"{1000 * seconds:.0f} ms" for seconds in np.quantile(polls.seconds, [0.5, 0.99, 1])]
    return [clients, f"{len(polls.seconds):,}", f"{rate:,.0f}", failed, *times]


def _cancel(server: LiveServer, job: str) -> float:
    def cancel() -> None:
        server.post(f"/v1/jobs/{job}/cancel")
        if server.finished(job)["status"] != "cancelled":
            raise RuntimeError("the job ended before it could be cancelled")
        wait_for(lambda: not server.children("engine"))

    return timed(cancel)
