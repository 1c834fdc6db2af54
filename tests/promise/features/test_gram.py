import numpy as np
import pytest
from scipy import sparse

from promise.features.kernels.gram import sparse_gram


@pytest.mark.parametrize("density", [0, 0.05, 1])
def test_it_matches_dense_algebra_with_columns_in_any_order(density):
    rng = np.random.default_rng(0)
    x = sparse.random_array((200, 30), density=density, format="csr", rng=rng)
    x, factors = x[:, rng.permutation(30)], rng.random(200)
    root = factors[:, None] * np.column_stack([x.toarray(), np.full(200, 2.5)])
    np.testing.assert_allclose(sparse_gram(x, factors, 2.5), root.T @ root, atol=1e-12)
