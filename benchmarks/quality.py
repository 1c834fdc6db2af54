"""Learned features with no settings, through a real server, beside LightGBM and CatBoost."""

from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks import boosted, tables
from benchmarks.harness import Measured, fourier, run_job, simulate, warm_server
from benchmarks.report import Report
from benchmarks.tables import Table
from tests.live_server import LiveServer

HEADER = [
    "table",
    "rows",
    "PROMISE",
    "LightGBM, defaults",
    "LightGBM, sized",
    "CatBoost",
    "loss",
    "time",
]


def public(report: Report, full: bool) -> None:
    _compare(report, "Public tables", tables.PUBLIC)


def simulated(report: Report, full: bool) -> None:
    _compare(report, "Simulated tables", tables.SIMULATED)


def large(report: Report, full: bool) -> None:
    _compare(report, "Large public tables", tables.LARGE)


def hurried(report: Report, full: bool) -> None:
    """Ever longer limits, until a job is as good as LightGBM's defaults."""
    table, lines = tables.LARGE["covtype"](), []
    rival = boosted.score(table, tuned=False)
    with warm_server() as server:
        compile_kernels(server)
        add(server, "covtype", table)
        for limit in (5, 10, 15, 20, 30, 45, 60):
            run = _learn(server, "covtype", max_seconds=limit)
            loss, cpu = run.job.result.test_loss, run.cpu_seconds
            cells = f"{run.seconds:.1f} s", f"{cpu:.1f} s", f"{cpu / rival.cpu_seconds:.1f}"
            lines.append([limit, f"{loss:.4f}", *cells])
            if loss <= rival.loss:
                break
    report.table(
        f"covtype in a hurry. LightGBM's defaults: {_cell(rival, with_accuracy=False)} of CPU",
        ["max_seconds", "test loss", "time", "CPU time", "over LightGBM's"],
        lines,
    )


def luck(report: Report, full: bool) -> None:
    table = tables.PUBLIC["higgs-50k"]()
    labels = np.random.default_rng(0).permutation(table.frame.label)
    with warm_server() as server:
        add(server, "real", table)
        add(server, "shuffled", table._replace(frame=table.frame.assign(label=labels)))
        results = [_learn(server, "real", seed=seed).job.result for seed in range(5)]
        shuffled = _learn(server, "shuffled").job.result.test_loss
    losses = [result.test_loss for result in results]
    seen, unseen = np.split(labels, [len(labels) - len(labels) // 10])
    constant = -np.log(np.where(unseen, seen.mean(), 1 - seen.mean())).mean()
    report.text(
        f"Five seeds on higgs-50k: test losses of {min(losses):.4f} to {max(losses):.4f}, and an "
        f"AUC of at least {min(result.test_auc for result in results):.4f}. With shuffled labels: "
        f"{shuffled:.4f}, where the constant has {constant:.4f}."
    )


def at_scale(report: Report, full: bool) -> None:
    """One pass with 10,000 features, learned and drawn blind."""
    most, lines = 10_500_000 if full else 2_100_000, []
    for rows, kinds in ((most // 10, ["learned"]), (most, ["learned", "fourier"])):
        with warm_server() as server:
            dataset = simulate(server, "higgs", rows, 500_000)
            for kind in kinds:
                # Workers keep memory that an earlier job has freed.
                server.stop()
                server.start()
                run_job(server, "warm-up", features=fourier(100), epochs=1)
                run = run_job(server, dataset, features={"kind": kind, "count": 10_000}, epochs=1)
                times = f"{run.points[0].seconds:.0f} s", f"{run.seconds:.0f} s"
                sizes = (f"{size / 1e9:.2f} GB" for size in (run.search_bytes, run.peak_bytes))
                lines.append([f"{rows:,}", kind, f"{run.job.result.test_loss:.4f}", *times, *sizes])
    header = ["rows", "features", "test loss", "search", "job", "search's memory", "peak memory"]
    report.table("One pass over simulated HIGGS-like rows, 10,000 features", header, lines)


def timeline(run: Measured) -> str:
    stages = ", ".join(f"{stage} {s:.1f} s" for stage, s in run.stage_seconds.items())
    return f"  {stages}; {run.well_estimated:.0%} of the estimates were within a factor of two"


def compile_kernels(server: LiveServer) -> None:
    add(server, "compiling", tables.SIMULATED["300-rows"]())
    _learn(server, "compiling", features={"kind": "learned", "count": 64})


def add(server: LiveServer, name: str, table: Table) -> None:
    path = Path(server.home.parent, f"{name}.parquet")
    table.frame.to_parquet(path, index=False)
    options = {"label": "label", "test_rows": table.test_rows or len(table.frame) // 10}
    options |= table.options or {}
    server.post("/v1/datasets", name=name, source=str(path), exposure=table.exposure, **options)
    if (dataset := server.imported(name))["status"] != "ready":
        raise RuntimeError(f"unexpected dataset: {dataset}")


def _compare(report: Report, title: str, makers: dict) -> None:
    lines, ratios, times = [], [], []
    with warm_server() as server:
        compile_kernels(server)
        for name, make in makers.items():
            add(server, name, table := make())
            run = _learn(server, name, loss=table.loss)
            result = run.job.result
            loss = result.test_rmse if table.loss == "squared" else result.test_loss
            ours = boosted.Scored(loss, run.cpu_seconds, result.test_accuracy)
            theirs = [boosted.score(table, tuned) for tuned in (False, True)]
            theirs.append(boosted.score_catboost(table))
            ratios.append(loss / min(scored.loss for scored in theirs))
            times.append(ours.cpu_seconds / theirs[2].cpu_seconds)
            many = table.loss == "logistic" and table.frame.label.nunique() > 2
            cells = [_cell(scored, many) for scored in (ours, *theirs)]
            rows = len(table.frame) - result.test_rows
            lines.append([name, f"{rows:,}", *cells, f"{ratios[-1]:.3f}", f"{times[-1]:.2f}"])
            print(*lines[-1], sep=" | ", end=f"\n{timeline(run)}\n", flush=True)
    means = f"{geometric_mean(ratios):.3f}", f"{geometric_mean(times):.2f}"
    lines.append(["geometric mean", "", "", "", "", "", *means])
    report.table(f"{title}: test loss, and CPU time", HEADER, lines)


def _learn(server: LiveServer, dataset: str, **spec: object) -> Measured:
    return run_job(server, dataset, **{"features": "learned", **spec})


def _cell(scored: boosted.Scored, with_accuracy: bool) -> str:
    accuracy = f" ({scored.accuracy:.1%} right)" if with_accuracy else ""
    return f"{scored.loss:#.4g}{accuracy}, {scored.cpu_seconds:.1f} s"
