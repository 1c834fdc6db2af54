"""One seed of the convergence benchmark's quicker cases."""

import pytest

from benchmarks.real_problems import arrival
from tests.real_data import real_file


@pytest.mark.parametrize(
    ("name", "within", "passes"),
    [
        ("a1a", 1e-4, 20),
        ("a9a", 1e-4, 8),
        ("a9a", 1e-8, 20),
        ("w1a", 1e-4, 20),
        ("w8a", 1e-4, 20),
        ("mushrooms", 1e-4, 20),
        ("elevators", 1e-6, 20),
    ],
)
def test_auto_needs_few_passes(name, within, passes):
    real_file("elevators.csv" if name == "elevators" else name)
    result = arrival(name, within, epochs=passes)
    assert result.passes <= passes
    assert not result.retreated


@pytest.mark.parametrize(
    ("optimizer", "kind", "authors"),
    [("saga", "nyssn", 15), ("saga", "ssn", 8), ("svrg", "ssn", 8), ("katyusha", "ssn", 5)],
)
def test_the_papers_settings_need_about_the_authors_epochs(optimizer, kind, authors):
    real_file("a9a")
    choice = {"optimizer": {"kind": optimizer}, "preconditioner": {"kind": kind}}
    epochs = arrival("a9a", 1e-4, preset="paper", epochs=40, **choice).epochs
    assert authors / 2 <= epochs <= 1.5 * authors + 2


@pytest.mark.slow
def test_katyusha_does_not_depend_on_lucky_snapshots():
    real_file("a9a")
    choice = {"optimizer": {"kind": "katyusha"}, "preconditioner": {"kind": "nyssn"}}
    for seed in range(4):
        assert arrival("a9a", 1e-4, preset="paper", epochs=9, seed=seed, **choice).epochs <= 9
