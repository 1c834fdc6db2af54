"""Learned jobs on tables with ids, text, times or groups, beside LightGBM and CatBoost."""

from statistics import geometric_mean

import pandas as pd

from benchmarks import boosted
from benchmarks.drifting_tables import DRIFTING
from benchmarks.harness import run_job, warm_server
from benchmarks.quality import add
from benchmarks.report import Report
from benchmarks.tables import Table
from tests.real_data import DATA

_VISIT_CODES = ["admission_type_id", "discharge_disposition_id", "admission_source_id"]
# Each table's loss, its last rows that are for testing, and its import options.
_WITH_IDS = {
    "clothing-reviews": (
        "logistic",
        4697,
        {"categorical": ["Clothing ID"], "text": ["Title", "Review Text"]},
    ),
    "lecture-ratings": ("squared", 14_684, {"categorical": ["student", "lecturer", "dept"]}),
}
_PUBLIC = {
    "bike-hours": ("squared", 3475, {"time": "time"}),
    "beijing-air": ("squared", 82_412, {"time": "time"}),
    "online-retail": ("squared", 100_006, {"time": "InvoiceDate", "categorical": ["CustomerID"]}),
    "readmission": ("logistic", 20_353, {"group": "patient_nbr", "categorical": _VISIT_CODES}),
}
_SEEDS = 3


def public(report: Report, full: bool) -> None:
    _compare(report, "Public tables split by time or group: test loss", _read(_PUBLIC))


def with_ids(report: Report, full: bool) -> None:
    _compare(report, "Public tables with ids or text: test loss", _read(_WITH_IDS))


def _read(tables: dict[str, tuple]) -> dict[str, list[Table]]:
    return {
        name: [Table(pd.read_parquet(DATA / "tables" / f"{name}.parquet"), loss, None, *split)]
        for name, (loss, *split) in tables.items()
    }


def drifting(report: Report, full: bool) -> None:
    tables = {name: list(map(make, range(_SEEDS))) for name, make in DRIFTING.items()}
    _compare(report, f"Simulated drift: geometric mean test loss of {_SEEDS} tables each", tables)


def _compare(report: Report, title: str, tables: dict[str, list[Table]]) -> None:
    lines, ratios = [], []
    with warm_server() as server:
        for name, draws in tables.items():
            runs = []
            for number, table in enumerate(draws):
                add(server, dataset := f"{name}-{number}", table)
                result = run_job(server, dataset, features="learned", loss=table.loss).job.result
                ours = result.test_rmse if table.loss == "squared" else result.test_loss
                peers = [boosted.score(table, tuned).loss for tuned in (False, True)]
                peers.append(boosted.score_catboost(table).loss)
                runs.append([ours, *peers, ours / min(peers)])
            *losses, ratio = map(geometric_mean, zip(*runs, strict=True))
            ratios.append(ratio)
            lines.append([name, *(f"{loss:#.4g}" for loss in losses), f"{ratio:.3f}"])
            print(*lines[-1], sep=" | ", flush=True)
    lines.append(["geometric mean", "", "", "", "", f"{geometric_mean(ratios):.3f}"])
    header = ["PROMISE", "LightGBM, defaults", "LightGBM, sized", "CatBoost", "over the best"]
    report.table(title, ["table", *header], lines)
