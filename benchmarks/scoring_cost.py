"""How fast a learned model scores with a costly kind of column, and without it, on one core."""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import Timer
from unittest.mock import patch

import pandas as pd
import pyarrow as pa

from benchmarks.report import Report
from promise import PromiseClassifier
from promise.blas import OneBlasThread
from promise.fitting import target_stage
from promise.model.fitted import Model
from tests.real_data import DATA
from workers.importing.predict_file import read_inputs

ROWS = 100_000


def _fitted(table: pd.DataFrame) -> Model:
    estimator = PromiseClassifier(features="learned")
    return estimator.fit(table.drop(columns="label"), table.label)._named_model()


def _text(full: bool) -> tuple[pd.DataFrame, Model, Model]:
    table = pd.read_parquet(DATA / "tables" / "clothing-reviews.parquet")
    table = table.astype({"Clothing ID": "category"})[: None if full else 8000]
    return table, _fitted(table), _fitted(table.drop(columns=["Title", "Review Text"]))


def _crosses(full: bool) -> tuple[pd.DataFrame, Model, Model]:
    table = pd.read_parquet(DATA / "tables" / "us-flights.parquet")[: 300_000 if full else 30_000]
    with patch.object(target_stage, "_may_gain", return_value=False):
        plain = _fitted(table)
    return table, _fitted(table), plain


# Each gives a table, a model with the feature and a model without it.
CASES: dict[str, Callable[[bool], tuple[pd.DataFrame, Model, Model]]] = {
    "text, in clothing-reviews": _text,
    "crosses, in us-flights": _crosses,
}


def _score_file(path: Path, model: Model) -> None:
    for inputs in read_inputs(str(path), model.schema):
        model.margins(*inputs)


def run(report: Report, full: bool) -> None:
    lines = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, case in CASES.items():
            table, *models = case(full)
            table = table.sample(ROWS, replace=True, random_state=0, ignore_index=True)
            table.to_csv(path := Path(folder) / "rows.csv", index=False)
            ways = {
                "a CSV file": partial(_score_file, path),
                "a table in memory": partial(Model.predict, rows=pa.table(table)),
            }
            for way, score in ways.items():
                with OneBlasThread():
                    timers = (Timer(partial(score, m), timer=time.process_time) for m in models)
                    ours, plain = (ROWS / min(timer.repeat(3, 1)) for timer in timers)
                lines.append([name, way, f"{ours:,.0f}", f"{plain:,.0f}", f"{ours / plain:.2f}"])
    header = ["feature", "scoring", "with it", "without", "ratio"]
    report.table("Rows scored in a second of processor time", header, lines)
