"""How soon the service answers, starts and stops while it trains."""

import http.client
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.harness import fourier, simulate, warm_server
from benchmarks.machine import timed
from benchmarks.report import Report
from tests.live_server import LiveServer, wait_for

POLLERS = 50
# Each asks for the status and the new points, four times as often as the dashboard does.
POLL_SECONDS = 0.25


def run(report: Report, full: bool) -> None:
    rows, seconds = (10_500_000, 20) if full else (1_000_000, 3)
    with warm_server() as server:
        name = simulate(server, "higgs", rows, rows // 21)
        posted = time.perf_counter()
        job = server.post("/v1/jobs", dataset=name, features=fourier(10_000), epochs=50)["id"]
        wait_for(lambda: server.points(job))
        first_point = time.perf_counter() - posted
        alone = _poll(server, job, seconds, 0)
        with ThreadPoolExecutor(POLLERS) as clients:
            polls = clients.map(lambda n: _poll(server, job, seconds, n), range(POLLERS))
            crowd = np.concatenate(list(polls))
        cancel = _cancel(server, job)
        job = server.post("/v1/jobs", dataset=name, features=fourier(10_000))["id"]
        wait_for(lambda: server.points(job))
        early_cancel = _cancel(server, job)
    command = [sys.executable, "-m", "service.cli", "--help"]
    help_seconds = np.median([timed(lambda: subprocess.check_output(command)) for _ in range(5)])
    report.table(
        f"Responsiveness during a job on {rows:,} simulated rows x 10,000",
        ["measure", "time"],
        [
            ["POST to the first point", f"{first_point:.2f} s"],
            [f"one client, slowest of {len(alone)} polls", f"{1000 * max(alone):.0f} ms"],
            [
                f"{POLLERS} clients, 99th percentile of {len(crowd):,} polls, none failed",
                f"{1000 * np.quantile(crowd, 0.99):.0f} ms",
            ],
            ["cancel between steps", f"{cancel:.2f} s"],
            ["cancel inside the preconditioner's build", f"{early_cancel:.2f} s"],
            ["`promise --help`, on an idle machine", f"{help_seconds:.2f} s"],
        ],
    )


def _poll(server: LiveServer, job: str, seconds: float, number: int) -> list[float]:
    connection = http.client.HTTPConnection("127.0.0.1", int(server.settings["port"]))

    def get(path: str) -> None:
        connection.request("GET", path)
        reply = connection.getresponse()
        if reply.read() and reply.status != 200:
            raise RuntimeError(f"{path} answered {reply.status}")

    time.sleep(POLL_SECONDS * number / POLLERS)
    waits = []
    for _ in range(int(seconds / POLL_SECONDS)):
        waits += [
            timed(lambda path=path: get(f"/v1/jobs/{job}{path}")) for path in ("", "/metrics")
        ]
        time.sleep(POLL_SECONDS)
    connection.close()
    return waits


def _cancel(server: LiveServer, job: str) -> float:
    def cancel() -> None:
        server.post(f"/v1/jobs/{job}/cancel")
        if server.finished(job)["status"] != "cancelled":
            raise RuntimeError("the job ended before it could be cancelled")
        wait_for(lambda: not server.children("engine"))

    return timed(cancel)
