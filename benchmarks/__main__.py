"""Measure everything side by side, and write the tables and a plot. Run it on an idle machine."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import (
    busy,
    cells,
    click_log,
    columns,
    convergence,
    importing,
    kernel,
    machine,
    monotone,
    quality,
    quantiles,
    race,
    reasons,
    responsiveness,
    scaling,
    scoring,
    scoring_cost,
    serving,
    small_problems,
    split_quality,
    stages,
    steps,
    stored_features,
    streaming,
)
from benchmarks.report import Report
from tests.real_data import DATA


def _importing(report: Report, full: bool) -> None:
    result = importing.measure(Path(tempfile.gettempdir()), 11_000_000 if full else 1_000_000)
    report.table(
        "Importing a simulated HIGGS-shaped .csv.gz",
        ["rows", "import", "pyarrow parsing alone", "ratio", "peak memory"],
        [
            [
                f"{size['rows']:,}",
                f"{size['import_seconds']:.1f} s",
                f"{size['parse_seconds']:.1f} s",
                f"{size['import_over_parse']:.2f}",
                f"{size['peak_bytes'] / 1e9:.2f} GB",
            ]
            for size in (result["tenth"], result)
        ],
    )


def _splitting(report: Report, full: bool) -> None:
    rows = 11_000_000 if full else 1_000_000
    found = importing.measure_splits(Path(tempfile.gettempdir()), rows)
    report.table(
        f"Importing {rows:,} simulated rows of 28 inputs from Parquet",
        ["split option", "import", "ratio", "peak memory"],
        [
            [
                way,
                f"{result['seconds']:.1f} s",
                f"{result['over_neither']:.2f}",
                f"{result['peak_bytes'] / 1e9:.2f} GB",
            ]
            for way, result in found.items()
        ],
    )


PARTS = {
    "kernel": kernel.run,
    "job": streaming.run,
    "passes": streaming.passes,
    "responsiveness": responsiveness.run,
    "scoring": scoring.run,
    "scoring-cost": scoring_cost.run,
    "predict": scoring.large_request,
    "reasons": reasons.run,
    "one-row": serving.one_row,
    "many-models": serving.many_models,
    "small-jobs": serving.small_jobs,
    "workers": scaling.workers,
    "rows": scaling.rows,
    "steps": steps.run,
    "import": _importing,
    "import-splits": _splitting,
    "peers": race.run,
    "small": small_problems.run,
    "fourier": stored_features.run,
    "busy": busy.run,
    "convergence": convergence.run,
    "quality": quality.public,
    "quality-large": quality.large,
    "quality-simulated": quality.simulated,
    "quality-splits": split_quality.public,
    "quality-ids": split_quality.with_ids,
    "cells": cells.against_lightgbm,
    "cells-rows": cells.by_rows,
    "cells-workers": cells.by_workers,
    "stages": stages.run,
    "click-log": click_log.run,
    "quality-drift": split_quality.drifting,
    "monotone": monotone.run,
    "quantiles": quantiles.run,
    "hurried": quality.hurried,
    "luck": quality.luck,
    "learned-at-scale": quality.at_scale,
    "columns": columns.epoch_cost,
    "penalty": columns.penalty_search,
    "classes": columns.many_classes,
    "counts": columns.counts,
}
QUICK = ["kernel", "job", "responsiveness", "peers", "small", "convergence"]
ON_PUBLIC_DATA = (
    *("small", "fourier", "convergence", "quality", "quality-large", "quality-splits"),
    *(
        "quantiles",
        "monotone",
        "scoring-cost",
        "hurried",
        "luck",
        "penalty",
        "classes",
        "counts",
        "quality-ids",
        "stages",
    ),
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--full", action="store_true", help="every part, at full size")
    parser.add_argument("--only", nargs="+", choices=PARTS, help="these parts alone")
    parser.add_argument("--output", type=Path, default=Path("benchmark-results"))
    arguments = parser.parse_args()
    report = Report(arguments.output)
    report.text(machine.describe())
    for name in arguments.only or (PARTS if arguments.full else QUICK):
        if name in ON_PUBLIC_DATA and not DATA.exists():
            report.text(f"Skipped {name}: point PROMISE_TEST_DATA at the public data sets.")
        else:
            PARTS[name](report, arguments.full)


if __name__ == "__main__":
    main()
