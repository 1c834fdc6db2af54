import numpy as np
import pytest
from scipy import sparse

from promise.contract.errors import InputError
from promise.contract.jobs import TrainingSpec
from promise.encoding.schema import Schema
from promise.planning.resolve import resolve
from promise.rows.blocks import Rows
from promise.rows.memory_source import MemorySource
from tests.promise.problems import simulate

X, Y = simulate(900, 9)
FOURIER = {"kind": "fourier", "count": 4000}


def resolved(x=X, y=Y, options=None, **settings):
    plan = resolve(TrainingSpec(**settings), MemorySource(Rows(x, y)), **options or {})
    return TrainingSpec(**plan.as_request())


def test_the_papers_defaults():
    assert resolved(preset="paper", features=FOURIER).model_dump(exclude_unset=True) == {
        "preset": "paper",
        "loss": "logistic",
        "l2": 0.01 / 900,
        "intercept": False,
        "scaling": "unit_rows",
        "features": {**FOURIER, "bandwidth": 1},
        "optimizer": {"kind": "saga", "batch_size": 256, "learning_rate": None, "average": False},
        "preconditioner": {
            "kind": "nyssn",
            "rank": 10,
            "rho": 1e-3,
            "hessian_batch_size": 30,
            "update_every": 4,
        },
        "epochs": 10,
        "tolerance": 0,
        "max_seconds": None,
        "seed": 0,
    }


def test_autos_defaults():
    spec = resolved(features=FOURIER)
    assert (spec.l2, spec.intercept, spec.scaling, spec.epochs) == (1 / 900, True, "standard", 100)
    assert spec.features.bandwidth == pytest.approx(3)
    spec = resolved(sparse.csr_array(5 * X), features=FOURIER)
    assert spec.scaling == "none"
    assert spec.features.bandwidth == pytest.approx(5 * np.sqrt(X.var(axis=0).sum()))


def test_less_memory_gives_a_smaller_preconditioner():
    def rank(memory_bytes):
        options = {"memory_bytes": memory_bytes}
        spec = resolved(options=options, features=FOURIER, preconditioner={"kind": "nyssn"})
        return spec.preconditioner.rank

    assert rank(2**25) < rank(2**27) < rank(2**33)


@pytest.mark.parametrize(
    ("settings", "field", "words"),
    [
        ({"y": np.arange(900) % 3 * 2.5, "loss": "logistic"}, "loss", r'like 2\.5.*"squared"'),
        (
            {"y": X[:, 0], "loss": "logistic", "options": {"schema": Schema(9, label_position=4)}},
            "loss",
            "column 4",
        ),
        ({"y": np.ones(900)}, "loss", "only one class: 1"),
        (
            {"loss": "squared", "options": {"schema": Schema.plain(9, ["no", "yes"])}},
            "loss",
            "needs numbers",
        ),
        ({"power": 1.2}, "power", "tweedie"),
        ({"loss": "squared", "class_weight": "balanced"}, "class_weight", "squared"),
        ({"loss": "poisson", "y": X[:, 0]}, "loss", "0 or more, but there is -"),
        ({"loss": "gamma"}, "loss", 'above 0, but there is 0.*"tweedie"'),
        ({"features": {"count": 5}}, "features.count", "fourier"),
        ({"features": {"kind": "relu", "bandwidth": 2}}, "features.bandwidth", "fourier"),
        ({"preconditioner": {"kind": "ssn", "rank": 3}}, "preconditioner.rank", "ssn"),
        ({"preconditioner": {"kind": "none", "rho": 3}}, "preconditioner.rho", "none"),
        ({"features": {"kind": "relu", "count": 10**11}}, "features.count", r"needs about .* GB"),
        (
            {"features": {**FOURIER, "count": 10**6}, "preconditioner": {"rank": 10**6}},
            "preconditioner.rank",
            r"needs about .* GB",
        ),
    ],
)
def test_refusals_name_the_field(settings, field, words):
    with pytest.raises(InputError, match=words) as refusal:
        resolved(**settings)
    assert refusal.value.field == field


@pytest.mark.parametrize(
    ("rows", "columns", "given", "expected"),
    [(9000, 50_000, None, 1024), (9000, 50_000, 5000, 5000), (2000, 50_000, None, 2000)],
)
def test_a_wide_sparse_hessian_is_exact_or_quick_to_apply(rows, columns, given, expected):
    x = sparse.random_array((rows, columns), density=4e-4, format="csr", rng=0)
    spec = resolved(
        x, np.arange(rows) % 2.0, epochs=9, preconditioner={"hessian_batch_size": given}
    )
    assert spec.preconditioner.hessian_batch_size == expected
