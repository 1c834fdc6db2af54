"""Fourier features that would fit in memory, beside solvers that keep them there."""

import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

import numpy as np
from scipy import optimize, special
from sklearn.linear_model import LogisticRegression

from benchmarks.harness import fourier
from benchmarks.peers import Task
from benchmarks.report import Report
from benchmarks.small_problems import TOLERANCES
from promise.contract.datasets import DatasetSpec, Simulation
from promise.contract.jobs import TrainingSpec
from promise.fitting.backend import ComputeBackend
from promise.fitting.job import Outcome, train
from promise.rows.blocks import Array, Rows
from promise.rows.memory_source import MemorySource
from promise.training.observer import Observer
from tests.real_data import DATA
from workers.cluster.run import run_training
from workers.importing.importer import import_dataset

SOLVERS = ("lbfgs", "newton-cg", "saga", "liblinear", "newton-cholesky")
# A solver is given up once a try that falls short takes this many times the best peer's time.
_TIMEOUT_FACTOR = 2

Solve = Callable[[float], tuple[Array, float]]


def run(report: Report, full: bool) -> None:
    _race(report, *((50_000, 10_000) if full else (5000, 1000)))
    _real_rows(report)


class _Problem:
    def __init__(self, task: Task):
        self._task = task
        self._features = task.sampler().transform(task.x).astype(np.float64)
        start = np.zeros(task.model.features.count + 1)
        options = {"ftol": 1e-12, "gtol": 1e-8, "maxcor": 100}
        self.optimum = optimize.minimize(
            self._objective, start, jac=True, method="L-BFGS-B", options=options
        )

    def gap(self, coef: Array, intercept: float) -> float:
        return self._objective(np.append(coef, intercept))[0] - self.optimum.fun

    def _objective(self, w: Array) -> tuple[float, Array]:
        y, l2, coef = self._task.y, self._task.l2, w[:-1]
        margins = self._features @ coef + w[-1]
        slopes = (special.expit(margins) - y) / len(y)
        value = np.logaddexp(0, (1 - 2 * y) * margins).mean() + l2 / 2 * coef @ coef
        return value, np.append(slopes @ self._features + l2 * coef, slopes.sum())


def _race(report: Report, rows: int, count: int) -> None:
    request = DatasetSpec(name="events", simulate=Simulation(rows=rows + 1000), test_rows=1000)
    model = _trained(request, count).model
    task = Task.imported(request, model)
    problem = _Problem(task)

    def ours(tolerance: float) -> tuple[Array, float]:
        spec = TrainingSpec(features=fourier(count), scaling="none", tolerance=tolerance)
        source = MemorySource(Rows(task.x, task.y))
        fitted = train(spec, ComputeBackend(source), Observer()).model
        return fitted.coef, fitted.intercept

    def peer(solver: str) -> Solve:
        def solve(tolerance: float) -> tuple[Array, float]:
            fitted = LogisticRegression(solver=solver, tol=tolerance, max_iter=1000)
            with warnings.catch_warnings(action="ignore"):
                fitted.fit(task.sampler().transform(task.x), task.y)
            return fitted.coef_[0], fitted.intercept_[0]

        return solve

    cells, best = [f"{_seconds(ours, problem, np.inf)[0]:.1f}"], np.inf
    for solver in SOLVERS:
        seconds, arrived = _seconds(peer(solver), problem, _TIMEOUT_FACTOR * best)
        cells.append(f"{seconds:.1f}" if arrived else f"over {seconds:.0f}")
        best = min(best, seconds) if arrived else best
    report.table(
        f"Seconds to within 1e-4 of the optimum: {rows:,} simulated rows x {count:,} features",
        ["PROMISE in memory", *SOLVERS],
        [cells],
    )


def _seconds(solve: Solve, problem: _Problem, limit: float) -> tuple[float, bool]:
    for tolerance in TOLERANCES:
        start = perf_counter()
        weights = solve(tolerance)
        seconds = perf_counter() - start
        if (arrived := problem.gap(*weights) <= 1e-4) or seconds > limit:
            return seconds, arrived
    raise RuntimeError("no tolerance comes within 1e-4 of the optimum")


def _real_rows(report: Report) -> None:
    request = DatasetSpec(name="higgs", source=str(DATA / "higgs-50k.csv.gz"))
    outcome = _trained(request, 4000)
    task, result = Task.imported(request, outcome.model), outcome.result
    exact = _Problem(task).optimum.x
    report.text(
        f"higgs-50k with 4,000 Fourier features: {outcome.stop_reason} in {result.epoch:g} "
        f"epochs, with a test loss of {result.test_loss:.6f} and an AUC of {result.test_auc:.3f}. "
        f"L-BFGS on the stored features: {task.test_loss(exact[:-1], exact[-1]):.6f}."
    )


def _trained(request: DatasetSpec, count: int) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        store = import_dataset(request, f"{folder}/rows", scratch=Path(folder))
        spec = TrainingSpec(features=fourier(count))
        return run_training(spec, store, client=None, observer=Observer())
