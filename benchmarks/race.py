"""Test loss against time, beside the peers."""

import io
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import matplotlib.pyplot as plt

from benchmarks import peers
from benchmarks.harness import Measured, fourier, run_job, simulate, warm_server
from benchmarks.report import Report
from promise.model import load_model
from tests.live_server import LiveServer

FEATURES = 10_000
SGD_STEPS = (0, 0.25, 0.5, 1, 2, 4)
BATCH_STEPS = (2, 4, 8, 16)


class Entry(NamedTuple):
    """`curve` is (seconds, test loss) after each pass."""

    name: str
    step: str
    rows: int
    curve: list[tuple[float, float]]


def run(report: Report, full: bool) -> None:
    rows, test_rows, passes = (1_000_000, 100_000, 3) if full else (60_000, 10_000, 1)
    with warm_server() as server:
        name = simulate(server, "higgs", rows, test_rows)
        ours = run_job(server, name, features=fourier(FEATURES), epochs=passes)
        task = _task(server, ours, rows, test_rows)
        entries = [_entry("PROMISE, auto", "none", rows, ours)]
        trial = simulate(server, "higgs", rows // 4, test_rows // 4) if full else name
        for kind in ("sgd", "saga"):
            entries.append(_unpreconditioned(server, kind, name, trial, rows, passes, full))
        few = rows // (20 if full else 12)
        small = run_job(
            server, simulate(server, "higgs", few, test_rows), features=fourier(FEATURES)
        )
        small_task = _task(server, small, few, test_rows)

    # Steps are searched on a part of the rows; the winner then runs on all.
    step = _search(peers.scikit_learn, task, SGD_STEPS if full else (0.5, 1), rows // 10)
    entries.append(_peer("scikit-learn SGDClassifier", peers.scikit_learn, task, step, passes))
    entries.append(_peer("dask-ml Incremental", peers.dask_ml, task, step, passes))
    step = _search(peers.numpy_loop, task, BATCH_STEPS if full else (4,), rows // 50)
    # It is too slow for all the rows, so only its speed compares.
    part = replace(task, x=task.x[: rows // 10], y=task.y[: rows // 10])
    entries.append(
        _peer("NumPy float64 loop, a tenth of the rows", peers.numpy_loop, part, step, 1)
    )

    report.table(
        f"Beside the peers, {rows:,} simulated rows x {FEATURES:,}",
        ["system", "step", "passes", "seconds", "rows/s", "test loss", "PROMISE is as good after"],
        [_line(entry, entries[0]) for entry in entries],
    )
    ((seconds, loss),) = _peer("", peers.lbfgs, small_task, 0, 1).curve
    report.table(
        f"Solved to convergence where the features fit in memory, {few:,} x {FEATURES:,}",
        ["system", "seconds", "test loss"],
        [
            ["PROMISE, auto", f"{small.seconds:.1f}", f"{small.points[-1].test_loss:.4f}"],
            ["scikit-learn L-BFGS", f"{seconds:.1f}", f"{loss:.4f}"],
        ],
    )
    _plot(report, [entry for entry in entries if entry.rows == rows])


def _task(server: LiveServer, measured: Measured, rows: int, test_rows: int) -> peers.Task:
    file = io.BytesIO(server.http.get(f"/v1/jobs/{measured.job.id}/model").content)
    task = peers.Task.simulated(rows, test_rows, load_model(file))
    ours = task.test_loss(task.model.coef, task.model.intercept)
    if abs(ours - (measured.points[-1].test_loss or 0)) > 1e-6:
        raise RuntimeError("the peers would not be scored on the same rows and features")
    return task


def _entry(name: str, step: str, rows: int, measured: Measured) -> Entry:
    """Time outside the job's own clock, in the queue or the last poll, is charged to it too."""
    outside = measured.seconds - measured.points[-1].seconds
    ends = [point for point in measured.points[1:] if point.epoch.is_integer()]
    return Entry(name, step, rows, [(point.seconds + outside, point.test_loss) for point in ends])


def _unpreconditioned(
    server: LiveServer, kind: str, name: str, trial: str, rows: int, passes: int, full: bool
) -> Entry:
    def job(dataset: str, step: float, epochs: int) -> Measured:
        options = {"kind": kind, "learning_rate": step, "batch_size": 4096}
        spec = {"optimizer": options, "preconditioner": {"kind": "none"}, "epochs": epochs}
        return run_job(server, dataset, features=fourier(FEATURES), **spec)

    steps = BATCH_STEPS if full else (2, 4)
    step = min(steps, key=lambda step: job(trial, step, 1).points[-1].test_loss)
    return _entry(
        f"our {kind.upper()}, no preconditioner", str(step), rows, job(name, step, passes)
    )


Peer = Callable[[peers.Task, float], peers.Passes]


def _search(peer: Peer, task: peers.Task, steps: Sequence[float], rows: int) -> float:
    part = replace(task, x=task.x[:rows], y=task.y[:rows])
    return min(steps, key=lambda step: _peer("", peer, part, step, 1).curve[0][1])


def _peer(name: str, peer: Peer, task: peers.Task, step: float, passes: int) -> Entry:
    curve = [(seconds, task.test_loss(*w)) for seconds, *w in islice(peer(task, step), passes)]
    return Entry(name, str(step or "its own"), len(task.y), curve)


def _line(entry: Entry, ours: Entry) -> list[object]:
    seconds, loss = entry.curve[-1]
    matched = next((time for time, value in ours.curve if value <= loss), None)
    verdict = f"{matched:.1f} s, {seconds / matched:.1f} x sooner" if matched else "not reached"
    speed = entry.rows * len(entry.curve) / seconds
    cells = [len(entry.curve), f"{seconds:.1f}", f"{speed:,.0f}", f"{loss:.4f}"]
    return [
        entry.name,
        entry.step,
        *cells,
        verdict if entry is not ours and entry.rows == ours.rows else "",
    ]


def _plot(report: Report, entries: list[Entry]) -> None:
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    for entry in entries:
        axes.plot(*zip(*entry.curve, strict=True), marker="o", label=entry.name)
    title = f"{entries[0].rows:,} simulated rows x {FEATURES:,} features; a dot for each pass"
    axes.set(xscale="log", xlabel="seconds", ylabel="test loss", title=title)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(report.folder / "peers.png", dpi=110)
