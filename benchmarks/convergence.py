"""Passes to the optimum on public data, for the paper's settings and for `auto`."""

from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.real_problems import Arrival, arrival
from benchmarks.report import Report
from promise.cgroups import usable_cores

PRECONDITIONERS = ("nyssn", "ssn", "sassn_c", "sassn_r", "diagssn")
# From the PROMISE authors' logs: epochs to come within 1e-4 on a9a, with batches of 256.
AUTHORS = {"saga": (15, 8, 28, 25, 46), "svrg": (14, 8, 26, 24, 45), "katyusha": (5, 5, 35, 28, 46)}
AUTHORS_W8A = 28
GOALS = [
    *((name, 1e-4) for name in ("a1a", "a9a", "w1a", "w8a", "mushrooms", "news20")),
    ("a9a", 1e-8),
    ("elevators", 1e-6),
]


def run(report: Report, full: bool) -> None:
    seeds = range(5 if full else 1)
    goals = [goal for goal in GOALS if full or goal[0] != "news20"]
    with ProcessPoolExecutor(usable_cores(), get_context("spawn"), _one_thread) as pool:
        auto = [_runs(pool, seeds, *goal, epochs=100) for goal in goals]
        report.table(
            f"`auto`: passes to the optimum, {len(seeds)} seeds",
            ["data", "within", "median", "most", "runs that rolled back"],
            [
                [
                    name,
                    f"{within:.0e}",
                    f"{np.median([run.passes for run in runs]):.0f}",
                    f"{max(run.passes for run in runs):.0f}",
                    sum(run.retreated for run in runs),
                ]
                for (name, within), runs in zip(goals, auto, strict=True)
            ],
        )

        def paper(name: str, optimizer: str, kind: str, authors: int) -> str:
            choice = {"optimizer": {"kind": optimizer}, "preconditioner": {"kind": kind}}
            runs = _runs(pool, seeds, name, 1e-4, preset="paper", epochs=120, **choice)
            return f"{np.median([run.epochs for run in runs]):.0f} ({authors})"

        kinds = PRECONDITIONERS if full else PRECONDITIONERS[:2]
        rows = [
            [f"a9a, {optimizer}"]
            + [paper("a9a", optimizer, *pair) for pair in zip(kinds, epochs, strict=False)]
            for optimizer, epochs in AUTHORS.items()
        ]
        rows.append(
            ["w8a, saga", paper("w8a", "saga", "nyssn", AUTHORS_W8A), *[""] * len(kinds[1:])]
        )
    title = f"`paper`: median epochs to 1e-4, {len(seeds)} seeds (the authors' in brackets)"
    report.table(title, ["", *kinds], rows)


def _one_thread() -> None:
    threadpool_limits(1)


def _runs(pool: Executor, seeds: range, name: str, within: float, **settings: Any) -> list[Arrival]:
    runs = [pool.submit(arrival, name, within, seed=seed, **settings) for seed in seeds]
    return [run.result() for run in runs]
