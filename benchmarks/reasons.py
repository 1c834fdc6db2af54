"""What three reasons cost beside the prediction, for one row and for a batch, on one core."""

import warnings
from collections.abc import Iterator
from functools import partial
from timeit import Timer
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.report import Report
from promise import PromiseClassifier
from promise.blas import OneBlasThread
from promise.model.fitted import Model

BATCH = 8192


def models(rows: int) -> Iterator[tuple[str, Model, Any]]:
    """Each with the simulated table that it was trained on."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((rows, 20))
    signal = np.sin(x[:, 0] * x[:, 1]) + x[:, 2] * (x[:, 3] > 0) + np.abs(x[:, 4:10]).sum(1) / 3
    signal += rng.standard_normal(rows) / 4
    two, five = (np.asarray(pd.qcut(signal, count, labels=False)) for count in (2, 5))
    # Trees win on sharp steps, so these labels' model is sure to have them.
    steps = (x[:, :10] > 0.3) * (x[:, 10:] < 0.5) @ rng.choice([-1, 1], 10) + signal / 4 > 0.5
    wide = sparse.random_array((rows, 50_000), density=1e-3, format="csr", rng=rng)
    levels = pd.DataFrame(x).add_prefix("x").assign(shop=pd.Categorical(np.arange(rows) % 1000))
    fourier, relu = ({"kind": kind, "count": 1000} for kind in ("fourier", "relu"))
    for name, table, labels, features in (
        ("linear", x, two, "linear"),
        ("linear, 5 classes", x, five, "linear"),
        ("linear, a frame with 1,000 levels", levels, two, "linear"),
        ("linear, 50,000 sparse columns", wide, two, "linear"),
        ("Fourier", x, two, fourier),
        ("Fourier, 5 classes", x, five, fourier),
        ("Fourier, 50,000 sparse columns", wide, two, fourier | {"count": 100}),
        ("ReLU", x, two, relu),
        ("learned, 8 features", x, steps, {"kind": "learned", "count": 8}),
        ("learned, 8 regions", x, two, {"kind": "learned", "count": 512, "regions": 8}),
    ):
        with warnings.catch_warnings(action="ignore"):  # One epoch does not converge.
            fitted = PromiseClassifier(features=features, max_iter=1).fit(table, labels)
        yield name, fitted._named_model(), table


def measure(model: Model, rows: Any) -> list[str]:
    count = rows.shape[0]
    predicting, explaining = (
        min(Timer(partial(call, rows)).repeat(50 if count == 1 else 4, 1))
        for call in (model.predict, model.reasons)
    )
    seconds = (f"{1e6 * each / count:,.2f}" for each in (predicting, explaining))
    return [*seconds, f"{explaining / predicting:.1f}"]


def run(report: Report, full: bool) -> None:
    lines = []
    for name, model, table in models(60_000 if full else BATCH):
        if model.base_model and (trees := len(model.base_model.forest.roots)):
            name += f": {trees:,} trees of {len(model.base_model.forest.values) / trees:.0f} leaves"
        with OneBlasThread():
            lines.append([name, *measure(model, table[:1]), *measure(model, table[:BATCH])])
    header = ["model", "predict, one row", "reasons", "ratio", "predict, batch", "reasons", "ratio"]
    report.table(f"Microseconds a row, alone and among {BATCH:,} simulated rows", header, lines)
