"""Fills numba's cache, by a small job that uses every kernel."""

import numpy as np

from promise import PromiseClassifier

if __name__ == "__main__":
    x = np.random.default_rng(0).standard_normal((60, 2))
    features = {"kind": "learned", "count": 8, "regions": 2}
    PromiseClassifier(features=features).fit(x, x[:, 0] > 0).predict(x)
