import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from promise.features import FEATURE_MAPS
from promise.features.base import FeaturePlan
from promise.losses.base import Labels
from promise.simd import TileShape, tile_shape_for
from tests.promise.losses.test_losses import EXAMPLES


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / max(np.linalg.norm(expected), 1e-300)


def errors_against_float64(
    kind, loss, rows, columns, count, spread=1.0, as_matrix=np.asarray, candidates=1
):
    rng = np.random.default_rng([rows, columns, count])
    plan, (function, labels) = FeaturePlan(kind, count, np.sqrt(columns)), EXAMPLES[loss]
    features, outputs = (
        FEATURE_MAPS[kind].drawn(plan, columns, True, rng),
        candidates * function.outputs,
    )
    x = rng.standard_normal((rows, columns)) * spread
    coef, y = rng.standard_normal((outputs, count)), function.targets(rng.choice(labels, rows))
    weights, old = rng.uniform(0, 2, rows), rng.standard_normal((rows, outputs)).astype(np.float32)

    z = x @ features.frequencies + features.phases
    a = np.sqrt(2 / count) * np.cos(z) if kind == "fourier" else np.maximum(z, 0)
    coef /= np.abs(a @ coef.T).max().clip(1) if function.overshoots else 1
    base = 3 + rng.uniform(size=(rows, outputs))
    margins = a @ coef.T + base
    scalars = weights[:, None] * function.derivative(margins, y)

    visit = features.visit(as_matrix(x), coef, base, Labels(function, y, weights), old)
    return [
        relative_error(visit.change, (scalars - old).T @ a),
        relative_error(visit.scalars, scalars),
        relative_error(visit.margins, margins),
        relative_error(features.margins(as_matrix(x), coef, base), margins),
        relative_error(features.transform(as_matrix(x)), a),
    ]


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    kind=st.sampled_from(["fourier", "relu"]),
    loss=st.sampled_from(list(EXAMPLES)),
    rows=st.integers(1, 700),
    columns=st.integers(1, 70),
    count=st.integers(1, 400),
    candidates=st.sampled_from([1, 1, 2, 3, 8]),
)
def test_any_shape_matches_float64(kind, loss, rows, columns, count, candidates):
    errors = errors_against_float64(kind, loss, rows, columns, count, candidates=candidates)
    assert max(errors) < 1e-5


@pytest.mark.parametrize("spread", [1, 5, 15, 30, 1e3, 1e6])
@pytest.mark.parametrize("columns", [2, 28, 500])
def test_large_arguments_to_the_cosine(columns, spread):
    assert max(errors_against_float64("fourier", "logistic", 300, columns, 1000, spread)) < 1e-5


def test_a_long_batch_and_a_mix_of_precisions():
    spread = np.where(np.arange(20_000) % 7, 1.0, 1e4)[:, None]
    assert max(errors_against_float64("fourier", "squared", 20_000, 28, 200, spread)) < 1e-5


@pytest.mark.parametrize("kind", ["fourier", "relu"])
def test_sparse_rows_give_the_same(kind):
    errors = errors_against_float64(kind, "logistic", 900, 9, 3000, as_matrix=sparse.csr_array)
    assert max(errors) < 1e-5


def test_no_rows():
    features = FEATURE_MAPS["relu"](5, np.ones((3, 5)), np.ones(5))
    assert features.margins(np.empty((0, 3)), np.ones((1, 5)), np.zeros(1)).shape == (0, 1)


def test_tiles_follow_the_instruction_set():
    assert tile_shape_for("x86_64-linux", "+avx,+avx2,+avx512f").vector_bytes == 64
    assert tile_shape_for("x86_64-linux", "+avx,+avx2,-avx512f").vector_bytes == 32
    assert tile_shape_for("arm64-apple-darwin", "") == TileShape(6, 4, 16)


CHECK = """
from promise import simd
{choose}
from promise.features.kernels import fused
from tests.promise.features.test_coarse import errors
from tests.promise.features.test_kernel import errors_against_float64
assert errors(101, 7, 99)[0] < 3e-4
assert max(errors_against_float64("fourier", "logistic", 101, 7, 99)) < 1e-5
assert max(errors_against_float64("fourier", "softmax", 101, 7, 399)) < 1e-5
print(sum(fused.sweep.stats.cache_hits.values()))
"""


def cache_hits(cache, choose="", **environment):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache), **environment}
    command = [sys.executable, "-c", CHECK.format(choose=choose)]
    return int(subprocess.run(command, env=environment, check=True, stdout=-1).stdout)


@pytest.mark.slow
def test_a_baseline_cpu_is_right_and_compiles_once(tmp_path):
    assert cache_hits(tmp_path, NUMBA_CPU_NAME="generic") == 0
    assert cache_hits(tmp_path, NUMBA_CPU_NAME="generic") == 1


@pytest.mark.parametrize("cpu", [("x86_64", "+avx512f"), ("aarch64", "")], ids=str)
@pytest.mark.slow
def test_other_cpus_tiles_are_right(tmp_path, cpu):
    assert cache_hits(tmp_path, f"simd.host_tile_shape = lambda: simd.tile_shape_for{cpu}") == 0
