"""Binning, split finding, growing and boosting, against brute force and scikit-learn."""

import numpy as np
import pytest
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.tree import DecisionTreeRegressor

from promise.losses.logistic import Logistic
from promise.losses.squared import Squared
from promise.trees.binning import Bins, bin_edges
from promise.trees.boosting import Boosting, WeightedLabels, boost
from promise.trees.forest import Forest
from promise.trees.histogram import empty_histograms, fill, split_terms
from promise.trees.splitting import SplitRules, best_split, scratch_for

ROWS = np.arange(600, dtype=np.uint32)


def table(seed):
    """Few enough distinct values that every one has a bin. The last column is mostly 0."""
    rng = np.random.default_rng(seed)
    x = np.c_[rng.integers(0, 40, (len(ROWS), 3)), rng.random(len(ROWS)) < 0.1].astype(float)
    y = np.sin(x[:, 0] / 5) * x[:, 1] / 20 + x[:, 3] + 0.3 * rng.standard_normal(len(x))
    return x, y, Bins.of(np.array_split(x, 3), len(x), bin_edges(x))


def boosted(bins, loss, y, training, validation, settings, weights=None):
    weights = np.ones(len(y)) if weights is None else weights
    labels, margins = WeightedLabels(loss, loss.targets(y), weights[:, None]), np.zeros((len(y), 1))
    rng = np.random.default_rng(0)
    return margins, *boost(bins, labels, margins, training, validation, settings, rng, lambda _: 0)


def test_few_distinct_values_are_cut_midway_and_binned_by_their_rank():
    x = np.array([[7.0], [-1], [7], [2], [7]])
    (edges,) = bin_edges(x)
    assert edges.tolist() == [0.5, 4.5, np.inf]
    assert Bins.of([x], 5, [edges]).codes.tolist() == [[2, 0, 2, 1, 2]]


def test_many_values_fill_equal_bins_even_beside_a_very_common_one():
    values = np.random.default_rng(0).lognormal(0, 3, 25_600)
    x = np.r_[values, np.zeros(25_600)][:, None]
    bins = Bins.of([x], len(x), bin_edges(x))
    counts = np.bincount(bins.codes[0, : len(values)])
    assert len(counts) > 250
    assert counts.max() <= 102
    assert (np.diff(bins.codes[0, np.argsort(x[:, 0])].astype(int)) >= 0).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("outputs", "least_rows", "l2"), [(1, 1, 0.0), (3, 1, 5.0), (1, 250, 1.0)])
def test_the_best_split_is_that_of_an_exhaustive_search(seed, outputs, least_rows, l2):
    (x, y, bins), rng = table(seed), np.random.default_rng(seed)
    gradients = y[:, None] * rng.standard_normal(outputs) + rng.standard_normal((len(y), outputs))
    hessians, allowed = rng.uniform(0.1, 1, gradients.shape), np.arange(4) != seed
    masses, square = hessians.sum(axis=1) / hessians.sum(axis=1).mean(), (gradients**2).sum()

    def score(rows):
        return (gradients[rows].sum(axis=0) ** 2).sum() / (masses[rows].sum() + l2)

    gains = {
        (column, value): (score(left) + score(~left) - score(ROWS)) * len(x) / square
        for column in np.flatnonzero(allowed)
        for value in np.unique(x[:, column])
        if least_rows <= masses[left := x[:, column] <= value].sum() <= len(x) - least_rows
    }
    terms, (histogram,) = (
        split_terms(bins, ROWS, gradients, hessians, rng),
        empty_histograms(bins, 1, outputs),
    )
    fill(histogram, bins, ROWS, terms.words)
    rules = SplitRules(
        least_rows * terms.row_hessian,
        l2 * terms.row_hessian,
        np.empty(0, np.int64),
        np.empty(0, np.float32),
    )
    gain, column, cut = best_split(histogram, bins, allowed, rules, scratch_for(histogram, bins))
    assert (column, bins.edges[bins.firsts[column] + cut] - 0.5) == max(gains, key=gains.get)
    assert gain * terms.gain_unit == pytest.approx(max(gains.values()), rel=1e-3)


@pytest.mark.parametrize("leaves", [2, 7, 24])
def test_one_tree_is_scikit_learns_best_first_tree(leaves):
    x, y, bins = table(leaves)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    settings = Boosting(leaves, 1.0, 1, column_share=1.0, least_rows=5, l2_rows=0.0)
    _, forest, _, gains = boosted(bins, Squared(), y, ROWS, ROWS[:0], settings, weights)
    theirs = DecisionTreeRegressor(max_leaf_nodes=leaves, min_weight_fraction_leaf=5 / len(y))
    theirs.fit(x, y, weights)
    np.testing.assert_allclose(forest.sums(x)[:, 0], theirs.predict(x), atol=1e-5)
    np.testing.assert_allclose(gains / gains.sum(), theirs.feature_importances_, atol=1e-4)


def test_boosting_is_scikit_learns():
    x, y, bins = table(0)
    settings = Boosting(6, 0.2, 12, column_share=1.0, least_rows=20, l2_rows=0.0)
    _, forest, *_ = boosted(bins, Squared(), y, ROWS, ROWS[:0], settings)
    theirs = GradientBoostingRegressor(
        init="zero", n_estimators=12, learning_rate=0.2, max_depth=None, max_leaf_nodes=6,
        min_samples_leaf=20,
    ).fit(x, y)  # fmt: skip
    np.testing.assert_allclose(forest.sums(x)[:, 0], theirs.predict(x), atol=1e-5)


def test_validation_rows_stop_it_early_and_shape_no_tree():
    x, y, bins = table(1)
    y, settings = 1.0 * (y > 0), Boosting(16, 0.3, 500, row_share=0.7)
    margins, forest, losses, _ = boosted(bins, Logistic(), y, ROWS[:400], ROWS[400:], settings)
    assert losses.argmin() + 5 < len(forest.roots) <= losses.argmin() + 10
    np.testing.assert_allclose(margins, forest.sums(x), atol=1e-5)
    best = forest.first(losses.argmin()).sums(x)[400:, 0]
    assert losses.min() == pytest.approx(np.logaddexp(0, (1 - 2 * y[400:]) * best).mean())
    flipped = np.r_[y[:400], 1 - y[400:]]
    _, other, *_ = boosted(bins, Logistic(), flipped, ROWS[:400], ROWS[400:], settings)
    np.testing.assert_array_equal(other.first(5).sums(x), forest.first(5).sums(x))


@pytest.mark.parametrize(("leaves", "copies"), [(2, 1), (256, 1), (40, 9)])
def test_many_rows_at_once_reach_the_leaves_that_each_does_alone(leaves, copies):
    """Nine forests, on other bins each, have more thresholds than a byte can number."""
    rng, forests = np.random.default_rng(leaves), []
    for _ in range(copies):
        x = rng.standard_normal((len(ROWS), 3)) * [1, 1, 0]
        settings = Boosting(leaves, 0.1, 10, least_rows=1, l2_rows=0.0, column_share=1.0)
        bins, y = Bins.of([x], len(x), bin_edges(x)), rng.standard_normal(len(x))
        forests.append(boosted(bins, Squared(), y, ROWS, ROWS[:0], settings)[1])
    forest = Forest.joined(forests)
    assert np.diff(forest.roots).max() == 2 * leaves - 1
    x = rng.standard_normal((700, 3))
    x[:200] = rng.choice(forest.thresholds[forest.thresholds < np.inf], (200, 3))
    np.testing.assert_array_equal(forest.sums(x), np.vstack([forest.sums(row[None]) for row in x]))


@pytest.mark.parametrize("sign", [1, -1])
def test_monotone_trees_never_turn_back_and_still_fit_what_they_may(sign):
    x, y, bins = table(2)
    y = y + sign * x[:, 0] / 10
    settings = Boosting(24, 0.3, 40, monotone=(sign, 0, 0, 0))
    _, forest, *_ = boosted(bins, Squared(), y, ROWS, ROWS[:0], settings)
    along = np.array([forest.sums(np.c_[np.full(len(x), v), x[:, 1:]]) for v in range(-1, 41)])
    assert (sign * np.diff(along, axis=0) >= 0).all()
    assert np.std(forest.sums(x)[:, 0] - y) < 0.5 * y.std()


def test_a_loss_of_one_output_boosts_several_labels_side_by_side():
    x, y, bins = table(0)
    labels, margins = WeightedLabels(Squared(), np.c_[y, -y], np.ones((600, 1))), np.zeros((600, 2))
    settings, rng = Boosting(8, 0.5, 10), np.random.default_rng(0)
    forest, *_ = boost(bins, labels, margins, ROWS, ROWS[:0], settings, rng, lambda _: 0)
    np.testing.assert_allclose(forest.sums(x), margins[:, :1] * [1, -1], atol=1e-6)
    assert np.std(margins[:, 0] - y) < 0.7 * y.std()
