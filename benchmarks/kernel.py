"""The fused kernel alone, on one core."""

import json
import os
import subprocess
import sys

import numpy as np
from numba.core.codegen import get_host_cpu_features

from benchmarks.machine import gemm_rates, limit, timed
from benchmarks.report import Report
from promise.contract.jobs import FeatureSpec
from promise.features import Labels, draw_features

ROWS, TURNS = 8192, 30


def measure(columns: int, count: int, turns: int) -> list[str]:
    rng = np.random.default_rng(0)
    spec = FeatureSpec(kind="fourier", count=count, bandwidth=columns**0.5)
    features = draw_features(spec, columns, rng)
    x, coef = rng.standard_normal((ROWS, columns)), rng.standard_normal(count)
    labels = Labels("logistic", rng.choice([-1.0, 1.0], ROWS), np.ones(ROWS))

    def gradient(rows: int = ROWS) -> np.ndarray:
        old = np.zeros(rows, np.float32)
        return features.visit(x[:rows], coef, 0.0, labels.at(slice(rows)), old).change

    arrays, y = features.arrays(), labels.targets[:1000]
    a = np.sqrt(2 / count) * np.cos(x[:1000] @ arrays["frequencies"] + arrays["phases"])
    exact = -y / (1 + np.exp(y * (a @ coef))) @ a
    error = np.linalg.norm(gradient(1000) - exact) / np.linalg.norm(exact)
    # In turns, so that both meet the same noise.
    rates, speeds = np.array([(*gemm_rates(1, 0), ROWS / timed(gradient)) for _ in range(turns)]).T
    shares = speeds / limit(rates, columns, count)
    return [
        f"{columns} -> {count:,}",
        f"{np.median(speeds):,.0f}",
        f"{2 * np.median(rates) / 1e9:.0f}",
        f"{np.median(shares):.2f}",
        f"{speeds.max() / limit(rates.max(), columns, count):.2f}",
        f"{error:.0e}",
    ]


def run(report: Report, full: bool) -> None:
    turns = TURNS if full else TURNS // 3
    rows = [["this CPU's own", *measure(*shape, turns)] for shape in ((28, 10_000), (18, 20_000))]
    features = get_host_cpu_features()
    if full and "+avx2" in features:
        held = {
            "NUMBA_CPU_NAME": "haswell",
            "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+sse4.1,+sse4.2",
            "OPENBLAS_CORETYPE": "Haswell",
        }
        command = [sys.executable, "-m", "benchmarks.kernel"]
        reply = subprocess.check_output(command, env=os.environ | held)
        rows.append(["held to AVX2, GEMM too", *json.loads(reply)])
    header = [
        "instructions",
        "shape",
        "rows/s",
        "GEMM GFLOP/s",
        "share of the limit, median",
        "best against best",
        "gradient error",
    ]
    report.table("The kernel alone, one core", header, rows)


if __name__ == "__main__":
    print(json.dumps(measure(28, 10_000, TURNS)))
