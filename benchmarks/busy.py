"""Small jobs while other processes want every core."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from statistics import median

from benchmarks.harness import fourier, run_job, simulate, warm_server
from benchmarks.report import Report
from promise.cgroups import usable_cores

JOBS = {
    "linear, 50,000 rows": (50_000, "linear"),
    "1,000 Fourier features, 20,000 rows": (20_000, fourier(1000)),
    "learned, 1,000 rows": (1000, "learned"),
}


def run(report: Report, full: bool) -> None:
    lines = []
    with warm_server() as server:
        for label, (rows, features) in JOBS.items():
            name, times = simulate(server, "higgs", rows, rows // 10), {0: [], usable_cores(): []}
            run_job(server, name, features=features)
            for rivals in list(times) * (3 if full else 1):
                with _spinning(rivals):
                    times[rivals].append(run_job(server, name, features=features).seconds)
            idle, busy = map(median, times.values())
            lines.append([label, f"{idle:.2f} s", f"{busy:.2f} s", f"{busy / idle:.1f}"])
    report.table("Small jobs on a busy machine", ["simulated job", "idle", "busy", "ratio"], lines)


@contextmanager
def _spinning(count: int) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(count):
            process = subprocess.Popen([sys.executable, "-c", "while True: pass"])
            stack.enter_context(process)
            stack.callback(process.kill)
        yield
