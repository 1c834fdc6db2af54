"""Public problems with known optima, and the passes that a run needs to come near one."""

from contextlib import closing, suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.datasets import load_svmlight_file
from sklearn.preprocessing import StandardScaler, normalize

from promise.contract.jobs import TrainingSpec
from promise.fitting.backend import ComputeBackend
from promise.fitting.setup import Setup
from promise.oracle.base import LocalOracle
from promise.rows.blocks import Array, Matrix, Rows
from promise.rows.memory_source import MemorySource
from promise.training.observer import Interrupted, Observer
from promise.training.run import Run
from promise.training.state import RunState
from tests.real_data import DATA

# From Newton's method, with nu = 0.01/n. Logistic: unit rows and no intercept; news20 is classes
# 1-10 against the rest. elevators: squared loss, standardised columns and a free intercept.
OPTIMA = {
    "a1a": 0.3069629310,
    "a9a": 0.3227747363,
    "w1a": 0.0867895847,
    "w8a": 0.0972865556,
    "mushrooms": 0.0050338649,
    "news20": 0.0274375442,
    "elevators": 4.2076970464e-06,
}


class Real(NamedTuple):
    """`scaled` is made by scikit-learn, so that the objective is measured independently."""

    name: str
    x: Matrix
    scaled: Matrix
    y: Array

    @property
    def settings(self) -> dict[str, Any]:
        if self.name == "elevators":
            form = {"loss": "squared", "scaling": "standard", "intercept": True}
        else:
            form = {"loss": "logistic", "scaling": "unit_rows", "intercept": False}
        return {"l2": 0.01 / len(self.y), **form}

    def gap(self, coef: Array, intercept: float = 0.0) -> float:
        """Above the optimum; for elevators, relative to it."""
        margins, penalty = self.scaled @ coef + intercept, 0.005 / len(self.y) * coef @ coef
        if self.name == "elevators":
            return float((np.mean((margins - self.y) ** 2) / 2 + penalty) / OPTIMA[self.name] - 1)
        return float(np.logaddexp(0, -self.y * margins).mean() + penalty - OPTIMA[self.name])


@cache
def load(name: str) -> Real:
    if name == "elevators":
        table = np.genfromtxt(DATA / "elevators.csv", delimiter=",", names=True)
        x = np.column_stack([table[column] for column in table.dtype.names if column != "Goal"])
        return Real(name, x, StandardScaler().fit_transform(x), table["Goal"].copy())
    x, labels = load_svmlight_file(DATA / ("news20.bz2" if name == "news20" else name))
    x.indices, x.indptr = x.indices.astype(np.int32), x.indptr.astype(np.int32)
    positive = labels <= 10 if name == "news20" else labels == labels.max()
    return Real(name, sparse.csr_array(x), normalize(x), np.where(positive, 1.0, -1.0))


class Arrival(NamedTuple):
    """Infinite where the run never came that near."""

    epochs: float
    passes: float
    retreated: bool


def arrival(name: str, within: float, **settings: Any) -> Arrival:
    real = load(name)
    source = MemorySource(Rows(real.x, real.y), seed=settings.get("seed", 0))
    setup = Setup.begin(
        TrainingSpec(**real.settings, **settings), ComputeBackend(source), Observer()
    )
    plan = setup.plan()
    (objective, _), steps = setup.objective(plan), plan.steps_per_epoch
    result = Arrival(np.inf, np.inf, False)

    def check(state: RunState) -> None:
        nonlocal result
        result = result._replace(retreated=bool(state.warnings))
        (coef,), (intercept,) = objective.layout.weights(state.model)
        if state.step % steps == 0 and real.gap(coef, intercept) <= within:
            result = result._replace(epochs=state.step / steps, passes=state.visits / len(real.y))
            raise Interrupted

    with closing(LocalOracle(objective, source)) as oracle, suppress(Interrupted):
        Run(plan, oracle, Observer(), on_step=check).train()
    return result
