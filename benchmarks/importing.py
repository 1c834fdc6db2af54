"""Time the import of a simulated HIGGS-shaped .csv.gz against pyarrow's parsing alone.

python -m benchmarks.importing --rows 11000000
python -m benchmarks.importing --rows 11000000 --splits   # with `group` and `time`, from Parquet
"""

import argparse
import gzip
import io
import json
import multiprocessing
import re
import resource
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from promise.contract.datasets import DatasetSpec, Simulation
from promise.rows.blocks import concatenate
from workers.importing.importer import import_dataset
from workers.importing.simulator import simulate

DISTINCT_ROWS = 50_000


def write_events(path: Path, rows: int) -> None:
    """One block of simulated events, repeated as gzip members: far quicker than all-new rows.

    The import finds them to be copies, which costs it a little more than distinct rows would.
    """
    events = concatenate(list(simulate(Simulation(rows=min(rows, DISTINCT_ROWS)))))
    table = pa.table([events.y, *np.asarray(events.x).T], names=[str(n) for n in range(29)])

    def member(count: int) -> bytes:
        text = io.BytesIO()
        arrow_csv.write_csv(table[:count], text, arrow_csv.WriteOptions(include_header=False))
        return gzip.compress(text.getvalue(), compresslevel=6)

    repeats, remainder = divmod(rows, len(table))
    with path.open("wb") as file:
        file.writelines([member(len(table))] * repeats + [member(remainder)] * bool(remainder))


def write_visits(path: Path, rows: int) -> None:
    """Distinct simulated rows of 28 inputs, one of them a time, with about five for each user."""
    rng = np.random.default_rng(0)

    def block(count: int) -> pa.Table:
        x = rng.standard_normal((27, count), np.float32)
        columns = {f"x{place}": values for place, values in enumerate(x)}
        columns["when"] = (1_600_000_000 + rng.integers(10**8, size=count)).astype("datetime64[s]")
        columns["user"] = 10**12 + rng.integers(rows // 5 + 3, size=count)
        return pa.table(columns | {"label": (x[0] + x[1] > rng.logistic(size=count)).astype("i1")})

    with pq.ParquetWriter(path, block(1).schema, compression="none", use_dictionary=False) as file:
        for start in range(0, rows, 250_000):
            file.write_table(block(min(250_000, rows - start)))


def _parse_only(path: Path) -> int:
    options = arrow_csv.ReadOptions(autogenerate_column_names=True)
    return sum(len(batch) for batch in arrow_csv.open_csv(path, options))


def _import(path: Path, **options: Any) -> int:
    spec = DatasetSpec(name="events", source=str(path), **options)
    store = import_dataset(spec, str(path.parent / "store"), scratch=path.parent)
    return store.rows("train") + store.rows("test")


def _peak_bytes() -> int:
    # On Linux, ru_maxrss starts from the parent's peak.
    status = Path("/proc/self/status")
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(found[1]) * 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


def _timed(task: Callable[[Path], int], path: Path, rows: int) -> tuple[float, int]:
    start = time.perf_counter()
    if (read := task(path)) != rows:
        raise RuntimeError(f"{task} read {read} rows of {rows}")
    return time.perf_counter() - start, _peak_bytes()


def _measure_size(folder: Path, rows: int) -> dict[str, Any]:
    spawn = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory(dir=folder) as own,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as children,
    ):
        path = Path(own) / "events.csv.gz"
        write_events(path, rows)
        parse_seconds, _ = children.submit(_timed, _parse_only, path, rows).result()
        import_seconds, peak = children.submit(_timed, _import, path, rows).result()
        return {
            "rows": rows,
            "file_bytes": path.stat().st_size,
            "import_seconds": import_seconds,
            "peak_bytes": peak,
            "parse_seconds": parse_seconds,
            "import_over_parse": import_seconds / parse_seconds,
        }


def measure(folder: Path, rows: int) -> dict[str, Any]:
    """Figures at `rows` and, under "tenth", at a tenth of them. Leaves nothing in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    tenth, full = _measure_size(folder, max(rows // 10, 1)), _measure_size(folder, rows)
    growth = full["import_seconds"] / tenth["import_seconds"]
    return {**full, "tenth": tenth, "time_over_tenth": growth}


def measure_splits(folder: Path, rows: int) -> dict[str, dict[str, float]]:
    """One Parquet file imported with no split option, with `group` and with `time`."""
    folder.mkdir(parents=True, exist_ok=True)
    ways: dict[str, dict[str, Any]] = {
        "neither": {"drop": ["user"]},
        "group": {"group": "user"},
        "time": {"drop": ["user"], "time": "when"},
    }
    spawn, found = multiprocessing.get_context("spawn"), dict[str, dict[str, float]]()
    with (
        tempfile.TemporaryDirectory(dir=folder) as own,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as children,
    ):
        write_visits(path := Path(own) / "visits.parquet", rows)
        for way, options in ways.items():
            seconds, peak = children.submit(
                _timed, partial(_import, **options), path, rows
            ).result()
            shutil.rmtree(path.parent / "store")
            found[way] = {"seconds": seconds, "peak_bytes": peak}
            found[way]["over_neither"] = seconds / found["neither"]["seconds"]
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=11_000_000)
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()))
    parser.add_argument("--splits", action="store_true", help="time `group` and `time` instead")
    arguments = parser.parse_args()
    run = measure_splits if arguments.splits else measure
    print(json.dumps(run(arguments.folder, arguments.rows), indent=2))
