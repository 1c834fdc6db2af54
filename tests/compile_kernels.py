"""Fills numba's cache, by using every kernel once."""

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from promise import PromiseClassifier
from promise.encoding.tokens import TermIndex, terms_of
from promise.features.kernels.gram import sparse_gram
from promise.features.trees import Trees
from promise.losses.base import Labels, Quadratic

if __name__ == "__main__":
    x = np.random.default_rng(0).standard_normal((60, 2))
    features = {"kind": "learned", "count": 8, "regions": 2}
    PromiseClassifier(features=features).fit(x, x[:, 0] > 0).reasons(x)
    ids = pd.DataFrame(np.arange(200) % 50).astype("category")
    PromiseClassifier(features=features).fit(ids, np.arange(200) % 2)
    forest = PromiseClassifier(features="trees", monotone={0: 1}).fit(x, x[:, 0] > 0)
    forest = forest._model.base_model.forest
    forest.sums(np.tile(x, (3, 1)))
    labels = Labels(Quadratic(), np.ones((60, 1)), np.ones(60))
    ones = np.ones((1, len(forest.values)))
    Trees(ones.size, forest).visit(x, ones, ones[:, :1], labels, np.ones((60, 1), np.float32))
    sparse_gram(sparse.csr_array(x), np.ones(len(x)), 1.0)
    TermIndex(["a"], np.ones(1)).tf_idf(next(terms_of(pa.array(["a b"], pa.large_string()))))
