"""Fills numba's cache, by using every kernel once."""

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from promise import PromiseClassifier
from promise.encoding.tokens import TermIndex, terms_of
from promise.features.kernels.gram import sparse_gram

if __name__ == "__main__":
    x = np.random.default_rng(0).standard_normal((60, 2))
    features = {"kind": "learned", "count": 8, "regions": 2}
    PromiseClassifier(features=features).fit(x, x[:, 0] > 0).reasons(x)
    ids = pd.DataFrame(np.arange(200) % 50).astype("category")
    PromiseClassifier(features=features).fit(ids, np.arange(200) % 2)
    sparse_gram(sparse.csr_array(x), np.ones(len(x)), 1.0)
    TermIndex(["a"], np.ones(1)).tf_idf(next(terms_of(pa.array(["a b"], pa.large_string()))))
