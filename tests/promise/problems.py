"""Small simulated problems, and their answers from plain dense algebra."""

from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.special import expit

from promise.contract.jobs import TrainingSpec
from promise.fitting import job
from promise.fitting.backend import ComputeBackend
from promise.fitting.setup import Setup
from promise.optimizers import OPTIMIZERS
from promise.oracle.base import LocalOracle
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from promise.training.observer import Observer

MINIBATCH_OPTIMIZERS = [kind for kind in OPTIMIZERS if kind != "newton"]


def simulate(rows=400, columns=8, loss="logistic", seed=0, density=1.0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < density)
    signal = x @ rng.standard_normal(columns) / np.sqrt(columns * density) + 0.5
    if loss == "squared":
        return x, signal + 0.3 * rng.standard_normal(rows)
    return x, (rng.random(rows) < expit(2 * signal)).astype(float)


def train(spec, source, observer=None, schema=None, **options):
    """The outcome, with the job's warnings and its plan as a request."""
    observer = observer or Recorder()
    outcome = job.train(spec, ComputeBackend(source, schema), observer, **options)
    resolved = TrainingSpec(**outcome.plan.as_request())
    return SimpleNamespace(**vars(outcome), resolved=resolved, warnings=observer.warnings)


def fit(x, y, weight=None, observer=None, **settings):
    source = MemorySource(Rows(x, y, weight))
    return train(TrainingSpec(**{"scaling": "none", **settings}), source, observer=observer)


def oracle_for(source, **settings):
    setup = Setup.begin(TrainingSpec(**settings), ComputeBackend(source), Observer())
    return LocalOracle(setup.objective(setup.plan())[0], source)


def objective(x, y, coef, intercept, loss, l2, weight=None):
    margins = x @ coef + intercept
    losses = (
        np.logaddexp(0, (1 - 2 * y) * margins) if loss == "logistic" else (margins - y) ** 2 / 2
    )
    return np.average(losses, weights=weight) + l2 / 2 * coef @ coef


def optimum(x, y, loss, l2, weight=None):
    """Coefficients and a free intercept, by Newton's method on equilibrated columns."""
    x = x.toarray() if sparse.issparse(x) else x
    a = np.column_stack([x, np.ones(len(y))])
    units = np.maximum(np.sqrt((a**2).mean(axis=0)), 1)
    a, penalty = a / units, np.append(np.full(x.shape[1], l2), 0) / units**2
    share = np.full(len(y), 1 / len(y)) if weight is None else weight / weight.sum()
    w = np.zeros(a.shape[1])
    for _ in range(40):
        fitted = expit(a @ w) if loss == "logistic" else a @ w
        curvature = fitted * (1 - fitted) if loss == "logistic" else 1
        hessian = (a.T * (share * curvature)) @ a + np.diag(penalty)
        w -= np.linalg.solve(hessian, a.T @ (share * (fitted - y)) + penalty * w)
    return (w / units)[:-1], w[-1]


def gap(outcome, x, y, weight=None):
    """The trained objective above the optimum, relative to it."""
    terms = outcome.model.loss, outcome.resolved.l2, weight
    best = objective(x, y, *optimum(x, y, *terms), *terms)
    return objective(x, y, outcome.model.coef, outcome.model.intercept, *terms) / best - 1


class Recorder(Observer):
    def __init__(self, stop_after=None):
        self.points, self.warnings, self.specs, self.waits = [], [], [], []
        self.choices, self.path, self.pilots = [], [], []
        self.stop_after = stop_after

    def planned(self, plan):
        self.specs.append(TrainingSpec(**plan.as_request()))

    def chose(self, sentence):
        self.choices.append(sentence)

    def searched(self, path):
        self.path = path

    def preparing(self, pilot):
        self.pilots.append(pilot)

    def point(self, point):
        self.points.append(point)

    def warning(self, message):
        self.warnings.append(message)

    def waiting(self, reason):
        self.waits.append(reason)

    def should_stop(self):
        return self.stop_after is not None and len(self.points) > self.stop_after
