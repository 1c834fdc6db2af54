"""From the encoded matrix to the margins, for each kind of features."""

import numpy as np

from promise.contract.errors import InputError
from promise.data.rows import Array
from promise.features.fourier import Fourier
from promise.features.relu import Relu
from promise.model.export.columns import Encoded
from promise.model.export.graph import Tensor
from promise.model.fitted import Model


def margins(model: Model, x: Encoded) -> Tensor:
    """(rows, outputs), without the rows' offsets."""
    graph, features, (coef, intercept) = x.graph, model.features, model.weights
    if features.is_identity:
        return graph("Add", _scaled_times(model, x, coef.T), intercept)
    if not isinstance(features, Fourier | Relu):
        raise InputError(f"{features.kind} features cannot be exported.", code="not_exportable")
    arguments = graph("Add", _scaled_times(model, x, features.frequencies), features.phases)
    if isinstance(features, Relu):
        made = graph("Max", arguments, 0.0)
    else:
        made, coef = graph.cosine(arguments), coef * np.sqrt(2 / features.count)
    return graph("Add", graph("MatMul", made, coef.T), intercept)


def _scaled_times(model: Model, x: Encoded, weights: Array) -> Tensor:
    graph, scaling = x.graph, model.scaling
    product = x.times(scaling.scale[:, None] * weights, scaling.shift)
    if scaling.kind != "unit_rows":
        return product
    squares = x.squared_lengths()
    squares = graph("Where", graph("Greater", squares, 0.0), squares, 1.0)
    return graph("Div", product, graph("Sqrt", squares))
