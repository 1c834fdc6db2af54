"""Predictions from a server that is also at other work, and small jobs behind a large one."""

import json
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from itertools import cycle
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.harness import fourier, run_job, simulate, warm_server
from benchmarks.report import Report
from tests.live_server import LiveServer, ModelServer, wait_for

CLIENTS, MODELS = 30, 8
HIGGS_ROW = {f"x{column}": column / 10 for column in range(28)}


def one_row(report: Report, full: bool) -> None:
    """The client is the standard library's, since a slower one would flatter the ratio."""
    rows, count, lines = (20_000, 2000, []) if full else (1000, 300, [])
    with warm_server() as server, tempfile.TemporaryDirectory() as folder:
        table = _mixed_table(rows)
        server.http.put("/v1/datasets/mixed?label=label", content=table.to_csv(index=False))
        cases = {
            "28 numbers": (simulate(server, "higgs", rows, 100), HIGGS_ROW),
            "10 numbers, 5 categories and a time": ("mixed", json.loads(table.iloc[0].to_json())),
        }
        for label, (dataset, row) in cases.items():
            job = run_job(server, dataset, features="learned").job
            model = Path(folder, "model.npz")
            model.write_bytes(server.http.get(f"/v1/jobs/{job.id}/model").content)
            times = _medians(server.url, f"/v1/jobs/{job.id}/predict", row, count)
            lines.append([label, "a job's route", *times, ""])
            began = time.perf_counter()
            with ModelServer(model) as alone:
                start = f"{time.perf_counter() - began:.1f} s"
                times = _medians(alone.url, "/v1/predict", row, count)
            lines.append([label, "`serve --model`", *times, start])
    header = ["simulated columns", "server", "/healthz", "one named row", "ratio", "start"]
    report.table("The median time of one prediction from a learned model", header, lines)


def many_models(report: Report, full: bool) -> None:
    seconds, lines = 15 if full else 2, []
    with warm_server() as server:
        name = simulate(server, "higgs", *((20_000, 100_000) if full else (2000, 2000)))
        spec = {"dataset": name, "features": fourier(4000 if full else 200), "epochs": 1}
        jobs = [server.post("/v1/jobs", **spec, seed=seed)["id"] for seed in range(MODELS + 2)]
        server.finished(jobs[-1])
        server.post("/v1/jobs", **spec | {"epochs": 10**6})
        paths = [f"/v1/jobs/{job}/predict" for job in jobs[:MODELS]]
        _latencies(server.url, paths, 1)
        with _reporting(server, jobs[MODELS:]):
            runs = [_latencies(server.url, paths[:n], seconds) for n in (1, MODELS) * 2]
    one, many = np.concatenate(runs[::2]), np.concatenate(runs[1::2])
    for models, times in ((1, one), (MODELS, many)):
        middle, tail = np.percentile(times, [50, 99])
        rate, ratio = len(times) / (2 * seconds), tail / np.percentile(one, 99)
        lines.append([models, f"{rate:,.0f}", _ms(middle), _ms(tail), f"{ratio:.2f}"])
    header = ["models", "requests a second", "median", "99th percentile", "ratio"]
    report.table(f"{CLIENTS} clients, beside a job and two reports", header, lines)


def small_jobs(report: Report, full: bool) -> None:
    rows, features, count = (10_500_000, 10_000, 100) if full else (100_000, 2000, 10)
    with warm_server(turn_seconds=None if full else 1) as server:
        large, small = simulate(server, "higgs", rows, rows // 21), "warm-up"
        spec = {"dataset": large, "features": fourier(features), "epochs": 1 if full else 20}
        began = time.perf_counter()
        job_id = server.post("/v1/jobs", **spec)["id"]
        wait_for(lambda: server.get(f"/v1/jobs/{job_id}")["result"])
        ids = [server.post("/v1/jobs", dataset=small, seed=seed)["id"] for seed in range(count)]
        smalls, shared = [server.finished(each) for each in ids], _ended(server, job_id)
        seconds = time.perf_counter() - began
        alone = run_job(server, **spec)
        same = server.weights(job_id) == server.weights(alone.job.id)
        pauses = server.log.count(f"job={job_id} pausing")
    before = [job for job in smalls if job["finished_at"] < shared["finished_at"]]
    ends = [pd.Timestamp(job["finished_at"]) - pd.Timestamp(job["created_at"]) for job in smalls]
    report.table(
        f"{count} small jobs behind one of {rows:,} simulated rows and {features:,} features",
        ["done before it", "first", "last", "pauses", "large job", "alone", "same bits"],
        [
            [
                sum(job["status"] == "succeeded" for job in before),
                *(f"{pick(ends).total_seconds():.1f} s" for pick in (min, max)),
                pauses,
                f"{seconds:.0f} s",
                f"{alone.seconds:.0f} s",
                same,
            ]
        ],
    )


def _ended(server: LiveServer, job_id: str) -> dict:
    wait_for(lambda: server.get(f"/v1/jobs/{job_id}")["finished_at"], timeout=3600, interval=0.2)
    return server.finished(job_id)


def _mixed_table(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(rows, 10))).add_prefix("amount_")
    for levels in (3, 4, 5, 8, 60):
        table[f"kind_{levels}"] = rng.choice([f"level {n}" for n in range(levels)], rows)
    table["when"] = np.datetime_as_string(rng.integers(1.6e9, 1.7e9, rows).astype("M8[s]"))
    signal = table.amount_0 * table.amount_1 + (table.kind_3 == "level 1") * (table.amount_2 > 0)
    return table.assign(label=(signal + rng.normal(0, 0.3, rows) > 0).astype(int))


def _timed(connection: HTTPConnection, path: str, body: bytes | None = None) -> float:
    began = time.perf_counter()
    connection.request("POST" if body else "GET", path, body)
    reply = connection.getresponse()
    content = reply.read()
    if reply.status != 200:
        raise RuntimeError(content)
    return time.perf_counter() - began


def _medians(url: str, path: str, row: dict, count: int) -> list[str]:
    body = json.dumps({"rows": [row]}).encode()
    with closing(HTTPConnection(url.removeprefix("http://"))) as link:
        pairs = [(_timed(link, "/healthz"), _timed(link, path, body)) for _ in range(count)]
    health, predict = map(median, zip(*pairs, strict=True))
    return [_ms(health), _ms(predict), f"{predict / health:.1f}"]


def _latencies(url: str, paths: list[str], seconds: float) -> list[float]:
    body, end = json.dumps({"rows": [HIGGS_ROW]}).encode(), time.monotonic() + seconds

    def client(number: int) -> list[float]:
        times, turns = [], cycle(np.roll(paths, number).tolist())
        with closing(HTTPConnection(url.removeprefix("http://"))) as connection:
            while time.monotonic() < end:
                times.append(_timed(connection, next(turns), body))
        return times

    with ThreadPoolExecutor(CLIENTS) as pool:
        return [each for times in pool.map(client, range(CLIENTS)) for each in times]


@contextmanager
def _reporting(server: LiveServer, jobs: list[str]) -> Iterator[None]:
    """Each job's report is made again and again."""
    done = threading.Event()

    def repeat(job: str) -> None:
        while not done.is_set():
            server.http.get(f"/v1/jobs/{job}/report", timeout=600).raise_for_status()
            for saved in (server.home / "jobs" / job).glob("report-*.json"):
                saved.unlink()

    with ThreadPoolExecutor(len(jobs)) as pool:
        loops = [pool.submit(repeat, job) for job in jobs]
        try:
            yield
        finally:
            done.set()
        for loop in loops:
            loop.result()


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:.2f} ms"
