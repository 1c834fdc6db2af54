"""What each stage of the model search is worth: learned jobs in memory, with one taken out."""

import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from statistics import geometric_mean
from unittest.mock import patch

from sklearn import metrics

from benchmarks import tables
from benchmarks.report import Report
from promise import PromiseClassifier, PromiseRegressor
from promise.features.base_model import BaseModel, OutOfFoldMargins
from promise.learning import feature_count, frequency_search, model_search, tree_size

_TABLES = ("housing", "casp", "pol", "kin8nm", "elevators", "higgs-50k")
_MEAN = OutOfFoldMargins.mean


def _first_forest(margins: OutOfFoldMargins) -> BaseModel:
    return _MEAN(replace(margins, folds=margins.folds[:1]))


_CHANGES: dict[str, Callable[[], AbstractContextManager]] = {
    "nothing": nullcontext,
    "no linear start": lambda: patch.object(model_search, "fit_linear_models", lambda _: None),
    "24 leaves, untuned": lambda: patch.multiple(tree_size, _FIRST_LEAVES=24, _MORE_LEAVES=()),
    "one fold's forest for new rows": lambda: patch.object(OutOfFoldMargins, "mean", _first_forest),
    "no Fourier features": lambda: patch.object(model_search, "affords_trial", lambda _: False),
    "one round of the frequency search": lambda: patch.object(
        frequency_search, "_EVOLUTION", frequency_search._EVOLUTION._replace(rounds=1)
    ),
    "no more features than the trial's": lambda: patch.object(feature_count, "_PROMISING", 1.0),
}


def run(report: Report, full: bool) -> None:
    warnings.simplefilter("ignore")
    chosen = [tables.PUBLIC[name]() for name in _TABLES[: None if full else 2]]
    _fit(tables.SIMULATED["300-rows"]())
    results, lines = {}, []
    for name, change in _CHANGES.items():
        with change():
            results[name] = list(map(_fit, chosen))
        pairs = list(zip(results[name], results["nothing"], strict=True))
        losses, seconds = ([own[k] / usual[k] for own, usual in pairs] for k in (0, 1))
        means = (
            f"{geometric_mean(losses):.3f}",
            f"{max(losses):.3f}",
            f"{geometric_mean(seconds):.2f}",
        )
        lines.append([name, *means])
        print(name, *(f"{loss:.3f}" for loss in losses), means[2], flush=True)
    header = ["change", "test loss", "on the worst table", "CPU time"]
    report.table("Over the whole search, as geometric means", header, lines)


def _fit(table: tables.Table) -> tuple[float, float]:
    """The test loss and the CPU seconds."""
    x, y = table.frame.drop(columns="label"), table.frame.label
    rows, began = len(x) - (table.test_rows or len(x) // 10), time.process_time()
    kind = PromiseClassifier if table.loss == "logistic" else PromiseRegressor
    model = kind(features="learned").fit(x[:rows], y[:rows])
    seconds = time.process_time() - began
    if isinstance(model, PromiseClassifier):
        return metrics.log_loss(y[rows:], model.predict_proba(x[rows:])), seconds
    return metrics.root_mean_squared_error(y[rows:], model.predict(x[rows:])), seconds
