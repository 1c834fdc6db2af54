"""More workers and more rows."""

import numpy as np

from benchmarks.harness import fourier, run_job, simulate, warm_server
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
    small = FULL_ROWS // (10 if full else 100)
    with warm_server() as server:
        names = [simulate(server, "higgs", count, count // 21) for count in (small, 10 * small)]
        jobs = [run_job(server, name, features=fourier(FEATURES), epochs=1) for name in names]
        # auto buys a larger preconditioner for more rows; this run shows the rows' own share.
        assert jobs[1].job.resolved
        same = {key: jobs[1].job.resolved[key] for key in ("optimizer", "preconditioner")}
        held = run_job(server, names[0], features=fourier(FEATURES), epochs=1, **same)
    large = jobs[1]
    report.table(
        f"Ten times the rows: {10 * small:,} take {large.seconds:.1f} s and "
        f"{large.peak_bytes / 1e9:.2f} GB",
        [f"{small:,} rows with", "time", "memory", "growth in time", "bytes for each row more"],
        [
            [
                label,
                f"{job.seconds:.1f} s",
                f"{job.peak_bytes / 1e9:.2f} GB",
                f"{large.seconds / job.seconds:.1f} x",
                f"{(large.peak_bytes - job.peak_bytes) / (9 * small):.0f}",
            ]
            for label, job in (("auto", jobs[0]), ("the larger job's rank and batch", held))
        ],
    )
