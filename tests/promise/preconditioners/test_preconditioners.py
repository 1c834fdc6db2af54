import numpy as np
import pytest
from scipy import linalg, sparse

from promise.oracle.base import SampledHessian
from promise.preconditioners import PRECONDITIONERS, inverses, sassn_c, sassn_r
from promise.preconditioners.nyssn import gaussian_matrix
from promise.preconditioners.smoothness import smoothness
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from promise.rows.sampling import first_rows
from tests.promise.problems import oracle_for, simulate

KEY, RANK, RHO, L2 = (1, 2, 3), 6, 0.01, 0.003


def sampled_hessian(form, rows):
    """The oracle's Hessian, and its root worked out by hand."""
    x, y = simulate(300, 120, density=0.2)
    x[:, 0] *= 2
    source = MemorySource(Rows(form(x), y))
    oracle = oracle_for(source, scaling="none", l2=L2)
    w = np.random.default_rng(0).standard_normal(121) / 5
    stored = sparse.csr_array(source.read("train", 0).x[:rows]).toarray()
    a = np.column_stack([stored, np.full(rows, oracle.objective.layout.intercept_scale)])
    chance = 1 / (1 + np.exp(-a @ w))
    root = a * np.sqrt(chance * (1 - chance) / rows)[:, None]
    return oracle.hessian(first_rows("train", rows), w), root


def dense_formula(kind, root):
    hessian, shift = root.T @ root, np.full(root.shape[1], RHO)
    if kind == "ssn":
        shift[-1] *= 1e-6
    elif kind == "diagssn":
        hessian = np.diag(np.diag(hessian))
    elif kind == "nyssn":
        omega = gaussian_matrix(KEY, RANK, root.shape[1], np.float64).T
        hessian = hessian @ omega @ np.linalg.pinv(omega.T @ hessian @ omega) @ omega.T @ hessian
    else:
        draw = sassn_c.embedding if kind == "sassn_c" else sassn_r.embedding
        sketch = draw(RANK, len(root), KEY) @ root
        hessian = sketch.T @ sketch
    return hessian + np.diag(shift)


@pytest.mark.parametrize("rows", [3, 40, 250])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kind", PRECONDITIONERS)
def test_matches_its_dense_formula(kind, form, rows):
    hessian, root = sampled_hessian(form, rows)
    matrix, rng = dense_formula(kind, root), np.random.default_rng(1)
    inverse, g = (
        PRECONDITIONERS[kind](hessian, RANK, KEY).inverse(np.array([RHO])),
        rng.standard_normal(121),
    )
    np.testing.assert_allclose(inverse.solve(g), np.linalg.solve(matrix, g), rtol=1e-6, atol=1e-7)

    penalised = root.T @ root + np.diag([L2] * 120 + [0])
    largest = linalg.eigh(penalised, matrix, eigvals_only=True)[-1]
    assert 0.8 * largest < smoothness(hessian, inverse, rng) < 1.0001 * largest


@pytest.mark.parametrize("rows", [40, 250])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kind", PRECONDITIONERS)
def test_columns_share_an_estimate_by_their_own_scales_and_shifts(kind, form, rows):
    alone, root = sampled_hessian(form, rows)
    scales, rhos = np.array([0.5, 1, 1.5]), RHO * np.array([9, 3, 1])
    oracle = oracle_for(alone.oracle._source, scaling="none", l2=[L2] * 3)
    hessian = SampledHessian(oracle, alone.sample, alone.curvatures * scales)
    g = np.random.default_rng(1).standard_normal((3, 121))
    estimate = root.T @ root if kind == "ssn" else dense_formula(kind, root) - RHO * np.eye(121)
    expected = [
        np.linalg.solve(scale * estimate + rho * np.eye(121), column)
        for scale, rho, column in zip(scales, rhos, g, strict=True)
    ]
    found = PRECONDITIONERS[kind](hessian, RANK, KEY).inverse(rhos).solve(g.ravel())
    np.testing.assert_allclose(found, np.ravel(expected), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_small_softmax_is_preconditioned_by_its_whole_hessian(form):
    x, rng = simulate(300, 5, density=0.7)[0], np.random.default_rng(0)
    source = MemorySource(Rows(form(x), rng.integers(4, size=300) * 1.0))
    oracle = oracle_for(source, loss="logistic", l2=[0.1, 0.01])
    objective = oracle.objective
    w, v = rng.standard_normal((2, 2, 4, 6)) / 3
    v = (v - v.mean(axis=1, keepdims=True)).ravel()
    hessian = oracle.hessian(first_rows("train", 300), w.ravel())
    inverse = PRECONDITIONERS["ssn"](hessian, 0, KEY).inverse(objective.column_penalties)
    product = hessian.times(v) + objective.penalty_gradient(v)
    np.testing.assert_allclose(inverse.solve(product), v, atol=1e-6)


def test_ssn_factors_the_smaller_side_and_keeps_sparse_rows_sparse():
    def inverse(rows):
        return PRECONDITIONERS["ssn"](sampled_hessian(sparse.csr_array, rows)[0], 0, KEY).inverse(
            np.array([RHO])
        )

    assert isinstance(inverse(250), inverses.CholeskyInverse)
    wide = inverse(40).inner
    assert sparse.issparse(wide.root)
    assert wide.factor.shape == (40, 40)


@pytest.mark.parametrize("draw", [sassn_c.embedding, sassn_r.embedding])
def test_embeddings_are_unbiased(draw):
    embeddings = (draw(10, 12, (seed,)).toarray() for seed in range(500))
    np.testing.assert_allclose(np.mean([e.T @ e for e in embeddings], 0), np.eye(12), atol=0.1)
