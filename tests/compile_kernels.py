"""Fills numba's cache, by using every kernel once."""

import numpy as np
from scipy import sparse

from promise import PromiseClassifier
from promise.features.kernels.gram import sparse_gram

if __name__ == "__main__":
    x = np.random.default_rng(0).standard_normal((60, 2))
    features = {"kind": "learned", "count": 8, "regions": 2}
    PromiseClassifier(features=features).fit(x, x[:, 0] > 0).reasons(x)
    sparse_gram(sparse.csr_array(x), np.ones(len(x)), 1.0)
