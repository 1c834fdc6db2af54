"""Tables to judge a model by: public ones, and simulated ones that each have one difficulty."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn import datasets

from tests.real_data import DATA


class Table(NamedTuple):
    """`frame` has a column `label`, and ends with its test rows. `options` go to the import."""

    frame: pd.DataFrame
    loss: str
    exposure: str | None = None
    test_rows: int | None = None
    options: dict | None = None


def _stored(name: str, loss: str, exposure: str | None = None) -> Callable[[], Table]:
    return lambda: Table(pd.read_parquet(DATA / "tables" / f"{name}.parquet"), loss, exposure)


def _higgs() -> Table:
    frame = pd.read_csv(DATA / "higgs-50k.csv.gz", header=None)
    return _of(frame.iloc[:, 1:].to_numpy(), frame[0].to_numpy(int), "logistic")


def _covtype_class_2() -> Table:
    frame = _stored("covtype", "logistic")().frame
    return Table(frame.assign(label=(frame.label.astype(int) == 2).astype(int)), "logistic")


def _elevators() -> Table:
    frame = pd.read_csv(DATA / "elevators.csv").rename(columns={"Goal": "label"})
    return Table(frame.sample(frac=1, random_state=0), "squared")


def _of(x: np.ndarray, y: np.ndarray, loss: str, test_rows: int | None = None) -> Table:
    return Table(pd.DataFrame(x).add_prefix("x").assign(label=y), loss, test_rows=test_rows)


def _shipped(load: Callable, loss: str) -> Callable[[], Table]:
    def table() -> Table:
        x, y = load(return_X_y=True)
        order = np.random.default_rng(0).permutation(len(y))
        return _of(x[order], y[order], loss, len(y) // 3)

    return table


PUBLIC = {
    "higgs-50k": _higgs,
    "adult": _stored("adult", "logistic"),
    "housing": _stored("housing", "squared"),
    "casp": _stored("casp", "squared"),
    "pol": _stored("pol", "squared"),
    "kin8nm": _stored("kin8nm", "squared"),
    "letter": _stored("letter", "logistic"),
    "elevators": _elevators,
    "diabetes": _shipped(datasets.load_diabetes, "squared"),
    "breast-cancer": _shipped(datasets.load_breast_cancer, "logistic"),
    "digits": _shipped(datasets.load_digits, "logistic"),
}
LARGE = {
    "nyc-flights": _stored("nyc-flights", "logistic"),
    "covtype-class-2": _covtype_class_2,
    "covtype": _stored("covtype", "logistic"),
    "motor-claims": _stored("motor-claims", "poisson", "Exposure"),
    "us-flights": _stored("us-flights", "logistic"),
}

# A simulated table has this many test rows, whatever its size, to keep luck out of the ratio.
_TEST_ROWS = 20_000


def _simulated(rows: int, columns: int, loss: str, truth: Callable) -> Callable[[], Table]:
    def table() -> Table:
        rng = np.random.default_rng([rows, columns])
        x = rng.standard_normal((rows + _TEST_ROWS, columns))
        signal, noise = truth(x, rng), rng.standard_normal(len(x))
        y = rng.random(len(x)) < expit(signal) if loss == "logistic" else signal + 0.3 * noise
        return _of(x, y.astype(int if loss == "logistic" else float), loss, _TEST_ROWS)

    return table


def _rule() -> Table:
    """6% positives, by three thresholds among 25 mixed columns; 0.5% of labels are flipped."""
    rng, rows = np.random.default_rng(1), 3600 + _TEST_ROWS
    frame = pd.DataFrame(rng.lognormal(size=(rows, 8))).add_prefix("amount")
    for number in range(12):
        frame[f"flag{number}"] = (rng.random(rows) < 0.05 * (number + 1)).astype(int)
    for number in range(5):
        frame[f"kind{number}"] = rng.choice(list("abcdef")[: 2 + number], rows)
    positive = (frame.amount0 > 2.3) & (frame.amount1 < 1.1) & (frame.amount2 > 0.95)
    label = (positive ^ (rng.random(rows) < 0.005)).astype(int)
    return Table(frame.assign(label=label), "logistic", test_rows=_TEST_ROWS)


def _smooth(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.sin(2 * x[:, 0] + x[:, 1]) + x[:, 2] * x[:, 3] / 2 + np.abs(x[:, 4])


def _steps(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.floor(x[:, 0]) + 2 * (x[:, 1] > 0.3) * (x[:, 2] < 0) - (np.abs(x[:, 3]) > 1)


def _heavy_tails(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    signal = _smooth(x, rng) + 0.5 * rng.standard_t(3, len(x))
    x[:] = np.sinh(3 * x)
    return signal


def _straight(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return x @ rng.standard_normal(x.shape[1]) * 2 / np.sqrt(x.shape[1])


SIMULATED = {
    "rule": _rule,
    "steps": _simulated(10_000, 10, "squared", _steps),
    "smooth": _simulated(10_000, 10, "squared", _smooth),
    "straight": _simulated(5000, 40, "logistic", _straight),
    "heavy-tails": _simulated(10_000, 12, "squared", _heavy_tails),
    "rare-positives": _simulated(30_000, 15, "logistic", lambda x, r: 1.5 * _smooth(x, r) - 7),
    "300-rows": _simulated(300, 10, "logistic", lambda x, r: _steps(x, r) + x[:, 5]),
    "500-columns": _simulated(5000, 500, "logistic", lambda x, r: 2 * _smooth(x, r) - 1.5),
    "noise": _simulated(5000, 20, "logistic", lambda x, r: 0 * x[:, 0] - 1),
}
