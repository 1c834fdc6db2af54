"""The paper's local quadratic regularity ratio along a run, for problems that fit in memory."""

from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from promise.contract.jobs import OptimizerSpec, PreconditionerSpec, TrainingSpec
from promise.contract.validation import validated
from promise.data.memory_source import MemorySource
from promise.data.rows import Array, Rows
from promise.data.sampling import first_rows
from promise.data.schema import Schema
from promise.losses import LOSSES
from promise.oracle.base import LocalOracle, Oracle
from promise.oracle.problem import Problem
from promise.planning.resolve import resolve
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
    spec = resolve(validated(TrainingSpec, settings), source)
    solver = {
        "preset": "auto",
        "optimizer": OptimizerSpec(),
        "preconditioner": PreconditionerSpec(),
        "epochs": 300,
        "tolerance": 1e-8,
        "max_seconds": None,
    }
    with closing(LocalOracle(Problem.build(spec, source), source)) as oracle:
        latest: dict[str, RunState] = {}
        exact = resolve(spec.model_copy(update=solver), source)
        Run(exact, oracle, Observer(), on_step=lambda s: latest.update(state=s)).finish(schema)
        study = _Study(oracle, latest["state"].model)
        Run(spec, oracle, Observer(), on_step=study.visit).finish(schema)
    assert spec.optimizer.batch_size
    steps = -(-source.summary.rows // spec.optimizer.batch_size)
    return [
        Regularity(step / steps, min(gammas), max(gammas), max(gammas) / min(gammas))
        for step, gammas in study.gammas.items()
    ]


class _Study:
    def __init__(self, oracle: Oracle, optimum: Array):
        self._oracle, self._optimum = oracle, optimum
        self._rows = first_rows("train", oracle.problem.rows)
        self._best_margins, self._labels = oracle.margins(self._rows, optimum)
        self._previous = self._anchor = np.zeros(0)
        self.gammas: dict[int, list[float]] = {}

    def visit(self, state: RunState) -> None:
        """The state after a step tells which preconditioner served the iterate before it."""
        w, self._previous = self._previous, state.optimizer.w
        if state.conditioning is None:
            return
        margins, _ = self._oracle.margins(self._rows, w)
        if state.conditioning.step == state.step - 1:
            self._anchor = margins
        problem, path = self._oracle.problem, self._best_margins - margins
        penalty, squares = 2 * problem.penalty(self._optimum - w), self._labels.weights * path**2

        def squared_distance(at: Array) -> float:
            return float(squares @ LOSSES[problem.loss].curvature(at)) / problem.rows + penalty

        if local := squared_distance(self._anchor):
            along = _MASSES @ [squared_distance(margins + t * path) for t in _TIMES]
            self.gammas.setdefault(state.conditioning.step, []).append(float(along) / local)
