"""The peak memory that awkward simulated tables take, and a large category against scikit-learn.

python -m benchmarks.awkward_tables --rows 5000000
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

ROWS_PER_LEVEL = 5
_BLOCK_ROWS = 100_000


def write_shops(path: Path, rows: int) -> None:
    """Three numbers, and a shop that matters. Every shop has the same number of rows."""
    generator = np.random.default_rng(0)
    effects = generator.normal(size=rows // ROWS_PER_LEVEL)
    shops = generator.permutation(rows) % len(effects)
    with path.open("wb") as file:
        for start in range(0, rows, _BLOCK_ROWS):
            shop = shops[start : start + _BLOCK_ROWS]
            x = generator.normal(size=(3, len(shop))).round(3)
            label = [1, -0.5, 0.2] @ x + effects[shop] > generator.logistic(size=len(shop))
            words = pc.binary_join_element_wise("s", pa.array(shop).cast(pa.string()), "")
            table = pa.table([*x, words, label * 1], names=["a", "b", "c", "shop", "label"])
            arrow_csv.write_csv(table, file, arrow_csv.WriteOptions(include_header=not start))


def train(path: Path, *flags: str) -> dict[str, Any]:
    """One process does it all. Its peak starts from this one's, which must stay the smaller."""
    command = [sys.executable, "-m", "service.cli", "train", str(path), "--workers", "1", "--json"]
    command += ["--output", str(path.with_suffix(".npz")), *flags]
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=out, stderr=err).pid, 0)
        peak = {"peak_bytes": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)}
        out.seek(0)
        err.seek(0)
        if status:
            return peak | {"refused": err.read().strip().splitlines()[-1]}
        job = json.load(out)
    result = {name: job["result"][name] for name in ("epoch", "test_loss")}
    return peak | result | {"stop_reason": job["stop_reason"]}


def wide_table(path: Path) -> dict[str, Any]:
    table = np.random.default_rng(0).normal(size=(12, 99_000))
    table[:, 0] = np.arange(12) % 2
    np.savetxt(path, table, delimiter=",", fmt="%.4f")
    return train(path)


def long_line(path: Path) -> dict[str, Any]:
    with path.open("w") as file:
        file.writelines(["1.5," * 15_000] * 1000)
    return train(path)


def against_scikit_learn(path: Path, rows: int) -> dict[str, Any]:
    import pandas as pd
    from sklearn.compose import make_column_transformer
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import log_loss
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder, StandardScaler

    import promise

    write_shops(path, rows)
    ours = train(path, "--test-rows", str(rows // 10))
    frame = pd.read_csv(path)
    training, testing = frame[: -rows // 10], frame[-rows // 10 :]
    columns = make_column_transformer(
        (StandardScaler(), ["a", "b", "c"]), (OneHotEncoder(handle_unknown="ignore"), ["shop"])
    )
    reference = make_pipeline(columns, LogisticRegression(solver="newton-cg", tol=1e-10))
    expected = reference.fit(training, training["label"]).predict_proba(testing)[:, 1]
    found = promise.load_model(path.with_suffix(".npz")).predict_proba(testing)
    return ours | {
        "their_test_loss": log_loss(testing["label"], expected),
        "largest_difference_in_probability": np.abs(found - expected).max(),
    }


def measure(folder: Path, rows: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory(dir=folder) as own:
        path = Path(own, "table.csv")
        figures = {"wide": wide_table(path), "long_line": long_line(path)}
        write_shops(path, rows)
        return figures | {"levels": train(path), "tenth": against_scikit_learn(path, rows // 10)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()))
    arguments = parser.parse_args()
    print(json.dumps(measure(arguments.folder, arguments.rows), indent=2))
