import numpy as np
import pytest
from scipy import sparse

from promise.encoding.scalings import SCALINGS
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from promise.rows.sampling import first_rows
from promise.rows.summary import Summary
from tests.promise.losses.test_losses import EXAMPLES
from tests.promise.problems import oracle_for, simulate

FORMS = [np.asarray, sparse.csr_array]


@pytest.mark.parametrize("l2", [0.5, [0.5, 0.1]], ids=str)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["linear", "fourier", "relu"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_oracle_derivatives_match_finite_differences(name, kind, form, l2):
    rng, (loss, labels) = np.random.default_rng(1), EXAMPLES[name]
    x = simulate(density=0.5)[0]
    y, offset = rng.choice(labels, len(x)), rng.uniform(size=len(x)) if loss.outputs == 1 else None
    source = MemorySource(Rows(form(x), y, rng.uniform(0, 3, len(y)), offset))
    features = {"kind": kind, "count": None if kind == "linear" else 37}
    oracle = oracle_for(source, loss=loss.kind, features=features, l2=l2)
    rows, h = first_rows("train", len(y)), 3e-3
    w, v = rng.standard_normal((2, oracle.objective.layout.size)) / 4
    above, below = oracle.gradient(rows, w + h * v), oracle.gradient(rows, w - h * v)

    slope = (above.loss - below.loss) / (2 * h)
    assert oracle.gradient(rows, w).change @ v == pytest.approx(slope, rel=1e-3)
    hessian = (above.change - below.change) / (2 * h * len(y))
    assert np.linalg.norm(oracle.hessian(rows, w).times(v) - hessian) < 1e-3 * np.linalg.norm(
        hessian
    )


@pytest.mark.parametrize("form", FORMS)
def test_merged_statistics_and_scalings(form):
    x, y = simulate(density=0.4)
    x[:, 0], x[7], weight = 0.1, 0, np.arange(len(y)) % 4 * 1.0
    weight[7], weight[:50] = 0, 0
    rows = Rows(form(x), y, weight)
    summary = Summary.of(rows[:50]).merge(Summary.of(rows[50:90])).merge(Summary.of(rows[90:]))
    repeated = np.repeat(x, weight.astype(int), axis=0)
    np.testing.assert_allclose(summary.mean, repeated.mean(axis=0), atol=1e-14)
    np.testing.assert_allclose(summary.variance, repeated.var(axis=0), atol=1e-14)

    def scaled(kind):
        result = (
            SCALINGS[kind].fit(summary, True).apply(form(repeated if kind == "standard" else x))
        )
        assert sparse.issparse(result) == summary.sparse
        return sparse.csr_array(result).toarray()

    np.testing.assert_allclose(scaled("standard").std(axis=0), [0] + [1] * 7, atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(scaled("unit_rows"), axis=1), x.any(axis=1))
