"""Against Shapley's own formula, summed over every coalition."""

from itertools import product
from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose

from promise.trees.contributions import ForestShapley
from promise.trees.forest import Forest


def brute_force(worth, x, reference, players):
    """(rows, distinct players), where `worth` gives a number for each row."""
    distinct = np.unique(players)
    count, found = len(distinct), np.zeros((len(x), len(distinct)))
    for members in map(np.array, product([False, True], repeat=count)):
        value, size = (
            worth(np.where(np.isin(players, distinct[members]), x, reference)),
            sum(members),
        )
        if size:
            found[:, members] += value[:, None] / (count * comb(count - 1, size - 1))
        if size < count:
            found[:, ~members] -= value[:, None] / (count * comb(count - 1, size))
    return found


def random_tree(rng, leaves, columns, outputs):
    """Thresholds are whole numbers, so that rows fall on them too."""
    nodes = 2 * leaves - 1
    children, thresholds = np.arange(nodes, dtype=np.int32), np.full(nodes, np.inf)
    for first in range(1, nodes, 2):
        parent = rng.choice(np.flatnonzero(thresholds[:first] == np.inf))
        children[parent], thresholds[parent] = first, rng.integers(-2, 2)
    places = np.maximum(np.cumsum(thresholds == np.inf) - 1, 0)
    values = rng.normal(size=(leaves, outputs)).astype(np.float32)
    return Forest(
        np.zeros(1), rng.integers(columns, size=nodes), thresholds, children, places, values
    )


@pytest.mark.parametrize("players", [[0, 1, 2, 3, 4, 5], [0, 0, 0, 3, 4, 3], [0] * 6])
@pytest.mark.parametrize("rows", [1, 2100])
def test_the_values_are_shapleys(players, rows):
    rng, players = np.random.default_rng(rows), np.array(players)
    forest = Forest.joined([random_tree(rng, leaves, 6, 3) for leaves in (1, 2, 9, 60, 200)])
    x, reference = rng.integers(-2, 3, (rows, 6)).astype(float), np.array([0, 1, -1, 0, 2, 0.5])
    outputs = rng.integers(3, size=rows)
    found = ForestShapley(forest, reference, players).values(x, outputs)
    expected = brute_force(lambda x: forest.sums(x)[range(rows), outputs], x, reference, players)
    assert_allclose(found[:, np.unique(players)], expected, atol=1e-10)
    assert not np.delete(found, players, axis=1).any()


def test_a_leaf_that_needs_hundreds_of_columns_is_shared_evenly():
    depth, splits = 511, 2 * np.arange(511)
    nodes = np.arange(2 * depth + 1)
    children, thresholds = nodes.copy(), np.full(len(nodes), np.inf)
    children[splits], thresholds[splits] = splits + 1, 0.5
    leaves, values = nodes // (2 * depth), np.array([[0], [depth]], np.float32)
    chain = Forest(np.zeros(1), nodes // 2 % depth, thresholds, children, leaves, values)
    shapley = ForestShapley(Forest.joined([chain]), np.zeros(depth), np.arange(depth))
    assert_allclose(shapley.values(np.ones((1, depth)), np.zeros(1)), 1)
