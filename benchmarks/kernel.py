"""The fused kernel alone, on one core."""

import json
import os
import subprocess
import sys

import numpy as np
from numba.core.codegen import get_host_cpu_features

from benchmarks.machine import gemm_rates, limit, timed
from benchmarks.report import Report
from promise.features.base import FeaturePlan
from promise.features.fourier import Fourier
from promise.losses.base import Labels
from promise.losses.logistic import Logistic
from promise.simd import host_has_quick_pairs

ROWS, TURNS = 8192, 30


def measure(columns: int, count: int, turns: int, radians: float = 0) -> list[str]:
    rng = np.random.default_rng(0)
    features = Fourier.drawn(FeaturePlan("fourier", count, columns**0.5), columns, True, rng)
    features = features.coarsened(radians)
    x, coef = rng.standard_normal((ROWS, columns)), rng.standard_normal(count)
    labels = Labels(Logistic(), rng.choice([-1.0, 1.0], (ROWS, 1)), np.ones(ROWS))

    def gradient(rows: int = ROWS) -> np.ndarray:
        old = np.zeros((rows, 1), np.float32)
        return features.visit(
            x[:rows], coef[None], np.zeros(1), labels.at(slice(rows)), old
        ).change[0]

    arrays, y = features.arrays(), labels.targets[:1000, 0]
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
    forms = {"float32": 0.0} | ({"16-bit": np.inf} if host_has_quick_pairs() else {})
    rows = [
        [form, *measure(*shape, turns, radians)]
        for form, radians in forms.items()
        for shape in ((28, 10_000), (18, 20_000))
    ]
    features = get_host_cpu_features()
    if full and "+avx512f" in features:
        held = {
            "NUMBA_CPU_NAME": "haswell",
            "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+sse4.1,+sse4.2",
            "OPENBLAS_CORETYPE": "Haswell",
        }
        command = [sys.executable, "-m", "benchmarks.kernel"]
        reply = subprocess.check_output(command, env=os.environ | held)
        rows.append(["float32, held to AVX2 as GEMM is", *json.loads(reply)])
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
