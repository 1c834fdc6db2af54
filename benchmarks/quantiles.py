"""A learned job's 10 to 90% range, beside LightGBM's quantile objective on the same rows."""

import io

import numpy as np
import pandas as pd

from benchmarks import boosted
from benchmarks.harness import run_job, warm_server
from benchmarks.quality import add
from benchmarks.report import Report
from benchmarks.tables import PUBLIC, Table
from promise import load_model
from promise.model.quantiles import pinball
from tests.real_data import DATA

_LEVELS = [0.1, 0.5, 0.9]


def _beijing() -> Table:
    frame = pd.read_parquet(DATA / "tables" / "beijing-air.parquet")
    return Table(frame, "squared", test_rows=82_412, options={"time": "time"})


TABLES = {"housing": PUBLIC["housing"], "casp": PUBLIC["casp"], "beijing-air": _beijing}


def run(report: Report, full: bool) -> None:
    lines = []
    with warm_server() as server:
        for name, make in TABLES.items():
            add(server, name, table := make())
            job = run_job(server, name, features="learned", loss=table.loss, quantiles=_LEVELS).job
            model = load_model(io.BytesIO(server.http.get(f"/v1/jobs/{job.id}/model").content))
            test = table.frame[-job.result.test_rows :]
            found = {
                "PROMISE": model.predict_quantiles(test),
                "LightGBM, defaults": boosted.quantiles(table, _LEVELS, tuned=False),
                "LightGBM, sized": boosted.quantiles(table, _LEVELS, tuned=True),
            }
            thirds = np.array_split(np.argsort(model.predict(test)), 3)
            for learner, quantiles in found.items():
                lines.append([name, learner, *_cells(quantiles, test.label.to_numpy(), thirds)])
                print(*lines[-1], sep=" | ", flush=True)
    header = ["table", "learner", "coverage", "by third of our predictions", "width", "pinball"]
    report.table("The 10 to 90% range, and pinball loss at 0.1, 0.5 and 0.9", header, lines)


def _cells(quantiles: np.ndarray, y: np.ndarray, thirds: list[np.ndarray]) -> list[str]:
    low, _, high = quantiles.T
    inside = (low <= y) & (y <= high)
    losses = pinball(np.array(_LEVELS), quantiles, y[:, None]).mean(axis=0)
    return [
        f"{inside.mean():.1%}",
        ", ".join(f"{inside[third].mean():.1%}" for third in thirds),
        f"{np.mean(high - low):#.4g}",
        ", ".join(f"{loss:#.4g}" for loss in losses),
    ]
