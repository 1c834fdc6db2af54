import numpy as np
import pytest
from scipy import linalg, sparse

from promise.data.memory_source import MemorySource
from promise.data.rows import Rows
from promise.data.sampling import first_rows
from promise.oracle.shard import gaussian_matrix
from promise.preconditioners import ESTIMATORS, inverses, sassn
from promise.preconditioners.smoothness import smoothness
from tests.promise.problems import oracle_for, simulate

KEY, RANK, RHO, L2 = (1, 2, 3), 6, 0.01, 0.003


def sampled_hessian(form, rows):
    """The oracle's Hessian, and its root worked out by hand."""
    x, y = simulate(300, 120, density=0.2)
    x[:, 0] *= 2
    source = MemorySource(Rows(form(x), y))
    _, oracle = oracle_for(source, scaling="none", l2=L2)
    w = np.random.default_rng(0).standard_normal(121) / 5
    stored = sparse.csr_array(source.read("train", 0).x[:rows]).toarray()
    a = np.column_stack([stored, np.full(rows, oracle.problem.intercept_scale)])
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
        draw = sassn.column_sparse_embedding if kind == "sassn_c" else sassn.row_sparse_embedding
        sketch = draw(RANK, len(root), KEY) @ root
        hessian = sketch.T @ sketch
    return hessian + np.diag(shift)


@pytest.mark.parametrize("rows", [3, 40, 250])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_matches_its_dense_formula(kind, form, rows):
    hessian, root = sampled_hessian(form, rows)
    matrix, rng = dense_formula(kind, root), np.random.default_rng(1)
    inverse, g = ESTIMATORS[kind](hessian, RANK, KEY).inverse(RHO), rng.standard_normal(121)
    np.testing.assert_allclose(inverse.solve(g), np.linalg.solve(matrix, g), rtol=1e-6, atol=1e-7)

    penalised = root.T @ root + np.diag([L2] * 120 + [0])
    largest = linalg.eigh(penalised, matrix, eigvals_only=True)[-1]
    assert 0.8 * largest < smoothness(hessian, inverse, rng) < 1.0001 * largest


def test_ssn_factors_the_smaller_side_and_keeps_sparse_rows_sparse():
    def inverse(rows):
        return ESTIMATORS["ssn"](sampled_hessian(sparse.csr_array, rows)[0], 0, KEY).inverse(RHO)

    assert isinstance(inverse(250), inverses.CholeskyInverse)
    wide = inverse(40).inner
    assert sparse.issparse(wide.root)
    assert wide.factor.shape == (40, 40)


@pytest.mark.parametrize("draw", [sassn.column_sparse_embedding, sassn.row_sparse_embedding])
def test_embeddings_are_unbiased(draw):
    embeddings = (draw(10, 12, (seed,)).toarray() for seed in range(500))
    np.testing.assert_allclose(np.mean([e.T @ e for e in embeddings], 0), np.eye(12), atol=0.1)
