"""Scoring a large file beside training on as many rows, and /healthz during a large predict."""

import hashlib
import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import httpx
import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.harness import fourier, run_job, simulate, warm_server, watching_memory
from benchmarks.machine import timed
from benchmarks.report import Report
from promise.contract.datasets import Simulation
from tests.live_server import LiveServer, wait_for
from workers.importing.simulator import simulate as simulated_rows

FEATURES = 10_000
REQUEST_BYTES = 30_000_000


class Scored(NamedTuple):
    seconds: float
    peak_bytes: int
    digest: str


def run(report: Report, full: bool) -> None:
    rows = 10_000_000 if full else 500_000
    with warm_server() as server:
        dataset = simulate(server, "higgs", rows, rows // 20)
        trained = run_job(server, dataset, features=fourier(FEATURES), epochs=2)
        epoch = trained.epoch_seconds(2)
        for count in (rows // 10, rows):
            _write_events(server.home.parent / f"{count}.csv", count)
        tenth = _score(server, trained.job.id, rows // 10)
        whole = _score(server, trained.job.id, rows)
        killed = _score(server, trained.job.id, rows, kill=True)
    report.table(
        f"Scoring a CSV of {rows:,} simulated rows x {FEATURES:,} Fourier features, keeping an id",
        ["measure", "result"],
        [
            ["training's second epoch", f"{epoch:.1f} s, {rows / epoch:,.0f} rows/s"],
            [
                "scoring, from POST to the end",
                f"{whole.seconds:.1f} s, {rows / whole.seconds:,.0f} rows/s, "
                f"{epoch / whole.seconds:.2f} of the epoch's rate",
            ],
            ["peak memory, all processes", f"{whole.peak_bytes / 1e9:.2f} GB"],
            ["the same for a tenth of the rows", f"{tenth.peak_bytes / 1e9:.2f} GB"],
            [
                "with `kill -9` of the server halfway",
                f"{killed.seconds:.1f} s, "
                + ("the same bytes" if killed.digest == whole.digest else "ANOTHER FILE"),
            ],
        ],
    )


def large_request(report: Report, full: bool) -> None:
    cells = np.random.default_rng(0).normal(size=(REQUEST_BYTES // 205, 28)).round(4)
    content = json.dumps({"rows": cells.tolist()}, separators=(",", ":")).encode()
    with warm_server() as server, ThreadPoolExecutor(1) as caller:
        job = run_job(server, "warm-up", features=fourier(1000), epochs=1).job
        url = f"{server.url}/v1/jobs/{job.id}/predict"
        with watching_memory(server) as samples:
            wait_for(lambda: len(samples) > 2)
            start, idle, waits = time.perf_counter(), samples[-1], []
            reply = caller.submit(httpx.post, url, content=content, timeout=600, trust_env=False)
            while not reply.done():
                waits.append(timed(lambda: server.get("/healthz")))
                time.sleep(0.01)
            seconds = time.perf_counter() - start
    if len(reply.result().json()["predictions"]) != len(cells):
        raise RuntimeError("the reply lacks rows")
    report.table(
        f"A `predict` request of {len(content) / 1e6:.0f} MB, {len(cells):,} simulated rows",
        ["measure", "result"],
        [
            ["the request", f"{seconds:.1f} s"],
            [f"`/healthz`, slowest of {len(waits)} meanwhile", f"{1000 * max(waits):.0f} ms"],
            ["memory that it adds, all processes", f"{(max(samples) - idle) / 1e9:.2f} GB"],
        ],
    )


def _write_events(path: Path, rows: int) -> None:
    names = ["id", *(f"x{column}" for column in range(28))]
    schema = pa.schema({name: pa.int64() if name == "id" else pa.float32() for name in names})
    with pyarrow.csv.CSVWriter(path, schema) as writer:
        done = 0
        for block in simulated_rows(Simulation(rows=rows, seed=1)):
            writer.write(pa.table([done + np.arange(len(block)), *block.x.T], schema=schema))
            done += len(block)


def _score(server: LiveServer, job: str, rows: int, kill: bool = False) -> Scored:
    with watching_memory(server) as samples:
        start = time.perf_counter()
        scoring = server.post("/v1/scorings", job=job, source=f"{rows}.csv", keep=["id"])
        path = f"/v1/scorings/{scoring['id']}"
        if kill:
            wait_for(lambda: server.get(path)["progress"] >= 0.5, timeout=7200)
            if server.get(path)["status"] != "running":
                raise RuntimeError("the scoring ended before it could be killed")
            server.kill()
            server.start()
        wait_for(lambda: server.get(path)["finished_at"], timeout=7200, interval=0.1)
        seconds = time.perf_counter() - start
    if (scoring := server.get(path))["status"] != "succeeded" or scoring["rows"] != rows:
        raise RuntimeError(f"unexpected scoring: {scoring}")
    digest = hashlib.sha256()
    with server.http.stream("GET", f"{path}/file") as reply:
        for piece in reply.iter_bytes():
            digest.update(piece)
    return Scored(seconds, max(samples), digest.hexdigest())
