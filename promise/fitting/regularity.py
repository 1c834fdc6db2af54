"""The paper's local quadratic regularity ratio along a run, for problems that fit in memory."""

from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from promise.contract.errors import InputError
from promise.contract.jobs import OptimizerSpec, PreconditionerSpec, TrainingSpec
from promise.contract.validation import validated
from promise.encoding.schema import Schema
from promise.fitting.backend import ComputeBackend
from promise.fitting.setup import Setup
from promise.oracle.base import LocalOracle
from promise.oracle.objective import Objective
from promise.rows.blocks import Array, Rows, concatenate
from promise.rows.memory_source import MemorySource
from promise.training.observer import Observer
from promise.training.run import Run
from promise.training.state import RunState

# Gauss-Legendre on [0, 1]; the weights carry the definition's factor 2 (1 - t).
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_TIMES, _MASSES = (_NODES + 1) / 2, _WEIGHTS * (1 - _NODES) / 2


class Regularity(NamedTuple):
    """gamma_l, gamma_u and their ratio, for the preconditioner refreshed at `epoch`."""

    epoch: float
    lower: float
    upper: float
    ratio: float


def quadratic_regularity(x: Any, y: Any, **settings: Any) -> list[Regularity]:
    """Train with a job's `settings`, and measure how near to quadratic each stretch of it was.

    The optimum comes from a run of `auto` first. Every step then costs a pass over the rows.
    """
    schema = Schema.plain(x.shape[1] if sparse.issparse(x) else np.shape(x)[-1])
    source = MemorySource(Rows(schema.encode(x), np.asarray(y, np.float64)))
    setup = Setup.begin(validated(TrainingSpec, settings), ComputeBackend(source), Observer())
    plan = setup.plan()
    objective, _ = setup.objective(plan)
    if objective.layout.columns > 1:
        raise InputError("The regularity is defined for one penalty, and at most two classes.")
    solver = {
        "preset": "auto",
        "optimizer": OptimizerSpec(),
        "preconditioner": PreconditionerSpec(),
        "epochs": 300,
        "tolerance": 1e-8,
        "max_seconds": None,
    }
    exact = setup.asking(**solver, l2=objective.l2).plan()
    with closing(LocalOracle(objective, setup.source)) as oracle:
        optimum = Run(exact, oracle, Observer()).train().state.model
        chunks = range(len(source.chunk_sizes("train")))
        rows = concatenate([setup.source.read("train", chunk) for chunk in chunks])
        study = _Study(objective, rows, optimum)
        Run(plan, oracle, Observer(), on_step=study.visit).train()
    steps = plan.steps_per_epoch
    return [
        Regularity(step / steps, min(gammas), max(gammas), max(gammas) / min(gammas))
        for step, gammas in study.gammas.items()
    ]


class _Study:
    def __init__(self, objective: Objective, rows: Rows, optimum: Array):
        self._objective, self._optimum = objective, optimum
        self._x, self._labels = objective.scaling.apply(rows.x), objective.labels(rows)
        self._best_margins = self._margins(optimum)
        self._previous = self._anchor = np.zeros(0)
        self.gammas: dict[int, list[float]] = {}

    def visit(self, state: RunState) -> None:
        """The state after a step tells which preconditioner served the iterate before it."""
        w, self._previous = self._previous, state.optimizer.w
        if state.preconditioner is None:
            return
        margins = self._margins(w)
        if state.preconditioner.step == state.step - 1:
            self._anchor = margins
        objective, path = self._objective, self._best_margins - margins
        _, targets, weights = self._labels
        penalty, squares = 2 * objective.penalty(self._optimum - w), weights * path[:, 0] ** 2

        def squared_distance(at: Array) -> float:
            curvatures = objective.loss.curvature(at, targets)[:, 0]
            return float(squares @ curvatures) / objective.rows + penalty

        if local := squared_distance(self._anchor):
            along = _MASSES @ [squared_distance(margins + t * path) for t in _TIMES]
            self.gammas.setdefault(state.preconditioner.step, []).append(float(along) / local)

    def _margins(self, w: Array) -> Array:
        return self._objective.features.margins(self._x, *self._objective.layout.weights(w))
