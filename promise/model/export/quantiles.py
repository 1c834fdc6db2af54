"""`Quantiles.predict`."""

import numpy as np

from promise.model.export.columns import Encoded
from promise.model.export.graph import Graph, Tensor
from promise.model.export.learned import leaf_sums
from promise.model.quantiles import LARGEST_LOG, Quantiles


def predicted_quantiles(quantiles: Quantiles, x: Encoded, width: int, margins: Tensor) -> Tensor:
    """All the fitted levels. `x` is a matrix of `width` columns."""
    graph, shift, centres = x.graph, quantiles.transform.shift, margins
    if shift:
        centres = graph("Log", graph("Add", _exp(graph, margins), shift))
    values = _along_curves(graph, quantiles, centres)
    if len(quantiles.forest.roots):
        chosen = (np.arange(width)[:, None] == quantiles.columns).astype(float)
        trees = leaf_sums(graph, quantiles.forest, x.times(chosen, np.zeros(width)))
        values = graph("Add", values, trees)
    values = graph.sorted(values, quantiles.curves.shape[1])
    if shift is None:
        return values
    values = graph("Max", graph("Sub", _exp(graph, values), shift), 0.0)
    return graph("Round", values) if quantiles.transform.whole else values


def _along_curves(graph: Graph, quantiles: Quantiles, centres: Tensor) -> Tensor:
    """How far a row is into each stretch between two knots, times the slopes there."""
    knots, curves = quantiles.knots, quantiles.curves
    ones = np.ones(curves.shape[1])
    slopes = np.vstack([ones, np.diff(curves, axis=0) / np.diff(knots)[:, None], ones])
    clipped = graph("Min", graph("Max", centres, np.r_[-np.inf, knots]), np.r_[knots, np.inf])
    return graph(
        "Add", graph("MatMul", graph("Sub", clipped, np.r_[knots[0], knots]), slopes), curves[0]
    )


def _exp(graph: Graph, values: Tensor) -> Tensor:
    return graph("Exp", graph("Min", graph("Max", values, -LARGEST_LOG), LARGEST_LOG))
