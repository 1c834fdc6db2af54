"""More workers and more rows."""

from typing import Any

import numpy as np

from benchmarks.harness import Measured, fourier, run_job, simulate, warm_server
from benchmarks.machine import gemm_rates
from benchmarks.report import Report

FEATURES = 10_000
FULL_ROWS = 10_500_000


def workers(report: Report, full: bool) -> None:
    rows, seconds, gains = FULL_ROWS // (5 if full else 20), {1: [], 2: []}, []
    with warm_server(workers=1) as alone, warm_server(workers=2) as paired:
        servers = {1: alone, 2: paired}
        (name,) = {simulate(server, "higgs", rows, rows // 21) for server in servers.values()}
        # In turns, so that both meet the same noise.
        for _ in range(2):
            for count, server in servers.items():
                job = run_job(server, name, features=fourier(FEATURES), epochs=2)
                seconds[count].append((job.at(1).seconds, job.epoch_seconds(2)))
                gains += [gemm_rates(2, 0)[0] / gemm_rates(1, 0)[0] for _ in range(5)]
    report.table(
        f"A second worker, {rows:,} simulated rows x {FEATURES:,} "
        f"(GEMM gains {np.median(gains):.2f} x)",
        ["", "one worker", "two", "gain"],
        [
            [label, f"{one:.1f} s", f"{two:.1f} s", f"{one / two:.2f} x"]
            for label, one, two in zip(
                ("first epoch, with start-up and build", "second epoch"),
                *(np.mean(times, axis=0) for times in seconds.values()),
                strict=True,
            )
        ],
    )


def rows(report: Report, full: bool) -> None:
    def job(count: int, **spec: Any) -> Measured:
        # On a server of its own, as workers keep some of the memory that an earlier job took.
        with warm_server() as server:
            name = simulate(server, "higgs", count, count // 21)
            return run_job(server, name, features=fourier(FEATURES), epochs=1, **spec)

    few = FULL_ROWS // (10 if full else 100)
    large = job(10 * few)
    # auto buys a larger preconditioner for more rows; with the same one, only the rows differ.
    assert large.job.resolved
    same = {key: large.job.resolved[key] for key in ("optimizer", "preconditioner")}

    def memory(less: int, more: int) -> str:
        return f"{less / 1e9:.2f} to {more / 1e9:.2f} GB, {(more - less) / (9 * few):.0f} B a row"

    report.table(
        f"From {few:,} simulated rows to {10 * few:,}",
        ["the smaller job has", "time", "peak memory", "memory in the last quarter"],
        [
            [
                label,
                f"{small.seconds:.1f} to {large.seconds:.1f} s, "
                f"{large.seconds / small.seconds:.1f} x",
                memory(small.peak_bytes, large.peak_bytes),
                memory(small.late_bytes, large.late_bytes),
            ]
            for label, small in (
                ("auto's settings", job(few)),
                ("the larger one's rank and batch", job(few, **same)),
            )
        ],
    )
