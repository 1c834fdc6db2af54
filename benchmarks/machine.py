"""The hardware, and its limit."""

import platform
import re
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_info, threadpool_limits

from promise.cgroups import usable_cores
from promise.features.kernels.tiles import TILE

_SIDE = 2048


def describe() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    return (
        f"{name[1] if name else platform.processor()}, {usable_cores()} cores, "
        f"{8 * TILE.vector_bytes}-bit vectors, {psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"Python {platform.python_version()}, {blas['internal_api']} ({blas.get('architecture')})."
    )


def timed(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def gemm_rates(cores: int, seconds: float) -> list[float]:
    """float32 multiply-adds a second, for each product of square matrices in that time."""
    a, b, out = np.random.default_rng(0).standard_normal((3, _SIDE, _SIDE), np.float32)
    times: list[float] = []
    with threadpool_limits(cores):
        while sum(times) <= seconds:
            times.append(timed(lambda: np.matmul(a, b, out=out)))
    return [_SIDE**3 / time for time in times]


def limit(rate: float, columns: int, features: int) -> float:
    """Rows a second, if a row took only its (d + 2) p multiply-adds."""
    return rate / ((columns + 2) * features)
