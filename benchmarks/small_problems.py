"""Problems that fit in memory: time to within 1e-4 of the optimum, beside scikit-learn."""

import io
import tempfile
import warnings
from pathlib import Path

import numpy as np
from sklearn.datasets import dump_svmlight_file
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from benchmarks.harness import run_job, warm_server
from benchmarks.machine import timed
from benchmarks.real_problems import Real, load
from benchmarks.report import Report
from promise.contract.jobs import TrainingSpec
from promise.fitting.backend import ComputeBackend
from promise.fitting.job import train
from promise.model.fitted import load_model
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from promise.training.observer import Observer
from tests.live_server import LiveServer

SOLVERS = ("liblinear", "lbfgs", "newton-cholesky")
# Every solver, ours too, gets the loosest of these that brings it within 1e-4.
TOLERANCES = [10 ** (-half / 2) for half in range(2, 20)]
_MOST_NEWTON_COLUMNS = 10_000


def run(report: Report, full: bool) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder, warm_server(data_root=[folder]) as server:
        for name in ("a9a", "w8a", "news20") if full else ("a9a",):
            real = load(name)
            rows.append(
                [name, *_ours(server, real, Path(folder)), *(_peer(real, s) for s in SOLVERS)]
            )
    header = ["data", "PROMISE over HTTP", "its peak memory", "PROMISE in memory", *SOLVERS]
    report.table("Seconds to within 1e-4 of the optimum", header, rows)


def _ours(server: LiveServer, real: Real, folder: Path) -> list[str]:
    def in_memory(tolerance: float) -> np.ndarray:
        spec = TrainingSpec(**real.settings, tolerance=tolerance)
        return train(
            spec, ComputeBackend(MemorySource(Rows(real.x, real.y))), Observer()
        ).model.coef

    dump_svmlight_file(real.x, real.y, str(folder / real.name), zero_based=False)
    server.post("/v1/datasets", name=real.name, source=str(folder / real.name), test_fraction=0)
    server.imported(real.name)
    for tolerance in TOLERANCES:
        job = run_job(server, real.name, **real.settings, tolerance=tolerance)
        model = load_model(io.BytesIO(server.http.get(f"/v1/jobs/{job.job.id}/model").content))
        if real.gap(model.coef) <= 1e-4:
            break
    else:
        return ["not reached", "", ""]
    tolerance = next(t for t in TOLERANCES if t <= tolerance and real.gap(in_memory(t)) <= 1e-4)
    seconds = timed(lambda: in_memory(tolerance))
    return [f"{job.seconds:.2f}", f"{job.peak_bytes / 1e9:.2f} GB", f"{seconds:.2f}"]


def _peer(real: Real, solver: str) -> str:
    if solver == "newton-cholesky" and real.x.shape[1] > _MOST_NEWTON_COLUMNS:
        return f"its Hessian would take {8 * real.x.shape[1] ** 2 / 1e9:.0f} GB"
    for tolerance in TOLERANCES:
        model = LogisticRegression(
            C=100, fit_intercept=False, solver=solver, tol=tolerance, max_iter=10_000
        )
        with warnings.catch_warnings(category=ConvergenceWarning, action="ignore"):
            seconds = timed(lambda model=model: model.fit(real.scaled, real.y))
        if real.gap(model.coef_[0]) <= 1e-4:
            return f"{seconds:.2f}"
    return "not reached"
