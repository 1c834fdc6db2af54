"""Streamed boosting through a real server, on simulated rows whose label follows small cells."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import lightgbm
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.special import expit
from sklearn.metrics import log_loss

from benchmarks import quality, tables
from benchmarks.harness import Measured, run_job, warm_server
from benchmarks.report import Report
from promise.cgroups import usable_cores
from promise.learning.streaming import _MOST_SHARDS
from tests.live_server import LiveServer

_BLOCK_ROWS, _TEST_BLOCKS = 250_000, 2
# Three of ten columns cut 3,840 uneven cells, two cut 576, one has a slope, and four are noise.
_COLUMNS, _SIDES, _SQUARE = 10, (16, 12, 20), 24
_HEADER = ["", "rows", "test loss", "time", "CPU time", "peak memory", "model"]


def against_lightgbm(report: Report, full: bool) -> None:
    rows = 8_000_000 if full else 1_000_000
    with _serving(rows) as server:
        lines = [_line("PROMISE", rows, run_job(server, "cells", features="learned"))]
    x, y = map(np.concatenate, zip(*_blocks(rows), strict=True))
    settings = {"objective": "binary", "num_leaves": 255, "num_threads": usable_cores()}
    began, cpu = time.perf_counter(), time.process_time()
    model = lightgbm.train(settings | {"verbose": -1}, lightgbm.Dataset(x[:rows], y[:rows]), 600)
    seconds = (f"{s:.0f} s" for s in (time.perf_counter() - began, time.process_time() - cpu))
    loss = log_loss(y[rows:], model.predict(x[rows:]))
    lines.append(["LightGBM", f"{rows:,}", f"{loss:.4f}", *seconds, "", "600 trees of 255 leaves"])
    report.table("Simulated cells", _HEADER, lines)


def by_rows(report: Report, full: bool) -> None:
    lines = []
    for rows in (5_000_000, 50_000_000) if full else (1_000_000, 2_000_000):
        with _serving(rows) as server:
            lines.append(_line("PROMISE", rows, run_job(server, "cells", features="learned")))
    report.table("Simulated cells, by rows", _HEADER, lines)


def by_workers(report: Report, full: bool) -> None:
    rows, runs = 8_000_000 if full else 1_000_000, {}
    for workers in (1, 2):
        with _serving(rows, workers=workers) as server:
            quality.add(server, "housing", tables.PUBLIC["housing"]())
            runs[workers] = [run_job(server, n, features="learned") for n in ("housing", "cells")]
    names = "housing", f"{rows:,} simulated rows"
    lines = [
        [name, f"{one.seconds:.1f} s", f"{two.seconds:.1f} s", f"{one.seconds / two.seconds:.2f}"]
        for name, one, two in zip(names, runs[1], runs[2], strict=True)
    ]
    report.table("A whole learned job", ["table", "one worker", "two", "ratio"], lines)
    one, two = (runs[workers][1].stage_seconds for workers in (1, 2))
    lines = [[stage, f"{seconds:.1f} s", f"{two[stage]:.1f} s"] for stage, seconds in one.items()]
    report.table(f"The stages on {rows:,} rows", ["stage", "one worker", "two"], lines)
    alone, shared = (_predicted(one, two, 10**8 / rows, workers) for workers in (1, 32))
    report.text(
        f"A prediction for 100,000,000 rows: {alone:.0f} s on one worker and {shared:.0f} s on "
        f"32, an efficiency of {alone / (32 * shared):.0%}."
    )


def _predicted(one: Counter[str], two: Counter[str], growth: float, workers: int) -> float:
    """By Amdahl's law in each stage. Only those that stream grow with the rows, or use many."""
    total = 0.0
    for stage, seconds in one.items():
        parallel = float(np.clip(2 * (seconds - two[stage]), 0, seconds))
        most = {"boosting trees": _MOST_SHARDS, "refitting the leaves": workers}.get(stage)
        work = parallel * growth if most else parallel
        total += seconds - parallel + work / min(workers, most or 2)
    return total


def cells(block: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    cuts = [(np.sort(rng.random(side - 1)) + np.arange(1, side) / side) / 2 for side in _SIDES]
    cube, square = rng.standard_normal(_SIDES), 0.5 * rng.standard_normal((_SQUARE, _SQUARE))
    rng = np.random.default_rng([1, block])
    x = rng.random((_BLOCK_ROWS, _COLUMNS), np.float32)
    margins = cube[tuple(np.searchsorted(own, x[:, j]) for j, own in enumerate(cuts))]
    margins += square[tuple((_SQUARE * x[:, 3:5].astype(float)).astype(int).T)] + x[:, 5] - 0.5
    return x, (rng.random(len(x)) < expit(margins)).astype(np.int8)


def _blocks(rows: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Every size ends with the same test rows."""
    return map(
        cells, [*range(_TEST_BLOCKS, _TEST_BLOCKS + rows // _BLOCK_ROWS), *range(_TEST_BLOCKS)]
    )


@contextmanager
def _serving(rows: int, **settings: object) -> Iterator[LiveServer]:
    names = [*(f"x{j}" for j in range(_COLUMNS)), "label"]
    with warm_server(**settings) as server:
        quality.compile_kernels(server)
        path, parts = Path(server.home.parent, "cells.parquet"), _blocks(rows)
        first = pa.table([*(block := next(parts))[0].T, block[1]], names)
        with pq.ParquetWriter(path, first.schema, compression="none", use_dictionary=False) as file:
            file.write_table(first)
            for x, y in parts:
                file.write_table(pa.table([*x.T, y], names))
        held = _TEST_BLOCKS * _BLOCK_ROWS
        server.post("/v1/datasets", name="cells", source=str(path), label="label", test_rows=held)
        server.imported("cells")
        yield server


def _line(name: str, rows: int, run: Measured) -> list[str]:
    model = next(choice for choice in run.job.choices if choice.startswith("Model"))
    seconds = f"{run.seconds:.0f} s", f"{run.cpu_seconds:.0f} s"
    loss, memory = f"{run.job.result.test_loss:.4f}", f"{run.peak_bytes / 1e9:.2f} GB"
    stages = ", ".join(f"{s.stage} {s.loss:.4f}" for s in run.job.pilot.validation_losses)
    print(name, rows, loss, *seconds, memory, model, stages, sep=" | ")
    print(quality.timeline(run), flush=True)
    return [name, f"{rows:,}", loss, *seconds, memory, model.removeprefix("Model: ")]
