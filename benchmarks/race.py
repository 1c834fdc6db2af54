"""Test loss against time, beside the peers."""

import io
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

import matplotlib.pyplot as plt

from benchmarks import peers
from benchmarks.harness import Measured, fourier, run_job, simulate, warm_server
from benchmarks.report import Report
from promise.model.fitted import load_model
from tests.live_server import LiveServer

FEATURES = 10_000
# Only a job's last point takes all test rows, so further jobs stop at these shares of a first pass.
EARLY_STOPS = (0.4, 0.55, 0.7, 0.85, 1, 1.8)


class Plan(NamedTuple):
    rows: int
    test_rows: int
    passes: int
    row_steps: tuple[float, ...]
    batch_steps: tuple[float, ...]


FULL = Plan(2_000_000, 100_000, 3, (0, 0.18, 0.25, 0.35, 0.5, 0.7), (2, 4, 8, 16))
QUICK = Plan(60_000, 10_000, 1, (0.25, 0.5, 1), (4,))


class Entry(NamedTuple):
    """`curve` is (seconds, test loss), and ends with the last pass."""

    name: str
    step: str
    rows: int
    passes: int
    curve: list[tuple[float, float]]


def run(report: Report, full: bool) -> None:
    plan = FULL if full else QUICK
    with warm_server() as server:
        name = simulate(server, "higgs", plan.rows, plan.test_rows)
        job = run_job(server, name, features=fourier(FEATURES), epochs=plan.passes)
        task = _task(server, job, plan.rows, plan.test_rows)
        ours = _entry("PROMISE, auto", 0, job, plan.rows)
        if full:
            ours = ours._replace(curve=sorted(_stopped_early(server, name, job) + ours.curve))
        entries = [ours, *(_unpreconditioned(server, name, kind, plan) for kind in ("sgd", "saga"))]

    # The best step falls as the rows and passes grow, so the search saves on features instead.
    narrow = task.with_features(FEATURES // 10)
    step = _search(peers.scikit_learn, narrow, plan.row_steps, plan.passes)
    entries.append(_peer("scikit-learn SGDClassifier", peers.scikit_learn, task, step, plan.passes))
    entries.append(_peer("dask-ml Incremental", peers.dask_ml, task, step, plan.passes))
    # It is too slow for all the rows, so only its speed compares.
    part = plan.rows // 10
    step = _search(peers.numpy_loop, narrow.with_rows(part), plan.batch_steps, 1)
    label = "NumPy float64 loop, a tenth of the rows"
    entries.append(_peer(label, peers.numpy_loop, task.with_rows(part), step, 1))

    report.table(
        f"Beside the peers, {plan.rows:,} simulated rows x {FEATURES:,}",
        ["system", "step", "passes", "seconds", "rows/s", "test loss", "PROMISE is as good after"],
        [_line(entry, ours) for entry in entries],
    )
    report.table(
        "PROMISE on the way",
        ["seconds", *(f"{seconds:.1f}" for seconds, _ in ours.curve)],
        [["test loss", *(f"{loss:.5f}" for _, loss in ours.curve)]],
    )
    _plot(report, [entry for entry in entries if entry.rows == plan.rows])


def _task(server: LiveServer, measured: Measured, rows: int, test_rows: int) -> peers.Task:
    file = io.BytesIO(server.http.get(f"/v1/jobs/{measured.job.id}/model").content)
    task = peers.Task.simulated(rows, test_rows, load_model(file))
    ours = task.test_loss(task.model.coef, task.model.intercept)
    if abs(ours - (measured.points[-1].test_loss or 0)) > 1e-6:
        raise RuntimeError("the peers would not be scored on the same rows and features")
    return task


def _entry(name: str, step: float, measured: Measured, rows: int) -> Entry:
    last = measured.points[-1]
    curve = [(measured.seconds, last.test_loss)]
    return Entry(name, str(step or "its own"), rows, int(last.epoch), curve)


def _stopped_early(server: LiveServer, name: str, whole: Measured) -> list[tuple[float, float]]:
    limits = [share * whole.at(1).seconds for share in EARLY_STOPS]
    jobs = [run_job(server, name, features=fourier(FEATURES), max_seconds=end) for end in limits]
    return [(job.seconds, job.points[-1].test_loss) for job in jobs]


def _unpreconditioned(server: LiveServer, name: str, kind: str, plan: Plan) -> Entry:
    def job(step: float, count: int) -> Measured:
        options = {"kind": kind, "learning_rate": step, "batch_size": 4096}
        spec = {"optimizer": options, "preconditioner": {"kind": "none"}, "epochs": plan.passes}
        return run_job(server, name, features=fourier(count), **spec)

    step = min(plan.batch_steps, key=lambda step: job(step, FEATURES // 10).points[-1].test_loss)
    return _entry(f"our {kind.upper()}, no preconditioner", step, job(step, FEATURES), plan.rows)


Peer = Callable[[peers.Task, float], peers.Passes]


def _search(peer: Peer, task: peers.Task, steps: Sequence[float], passes: int) -> float:
    return min(steps, key=lambda step: _peer("", peer, task, step, passes).curve[-1][1])


def _peer(name: str, peer: Peer, task: peers.Task, step: float, passes: int) -> Entry:
    curve = [(seconds, task.test_loss(*w)) for seconds, *w in islice(peer(task, step), passes)]
    return Entry(name, str(step or "its own"), len(task.y), passes, curve)


def _line(entry: Entry, ours: Entry) -> list[object]:
    seconds, loss = entry.curve[-1]
    matched = next((time for time, value in ours.curve if value <= loss), None)
    verdict = f"{matched:.1f} s, {seconds / matched:.1f} x as fast" if matched else "not reached"
    speed = entry.rows * entry.passes / seconds
    cells = [entry.passes, f"{seconds:.1f}", f"{speed:,.0f}", f"{loss:.5f}"]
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
    title = f"{entries[0].rows:,} simulated rows x {FEATURES:,} features"
    axes.set(xscale="log", xlabel="seconds", ylabel="test loss", title=title)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(report.folder / "peers.png", dpi=110)
