"""From the encoded matrix to the margins, for each kind of features."""

import numpy as np

from promise.contract.errors import InputError
from promise.encoding.scalings.warp import QuantileTransform
from promise.features.fourier import Fourier
from promise.features.learned import Learned
from promise.features.relu import Relu
from promise.features.trees import Trees
from promise.model.export.columns import Encoded
from promise.model.export.graph import Tensor
from promise.model.export.learned import base_model_margins, fourier_margins, quantile_transformed
from promise.model.fitted import Model
from promise.rows.blocks import Array


def margins(model: Model, x: Encoded) -> Tensor:
    """(rows, outputs), without the rows' offsets."""
    graph, features, (coef, intercept) = x.graph, model.features, model.weights
    if isinstance(features, Learned) and isinstance(model.scaling, QuantileTransform):
        dense = x.dense()
        found = fourier_margins(
            graph, features, coef, quantile_transformed(graph, model.scaling, dense)
        )
        if model.base_model:
            found = graph("Add", found, base_model_margins(graph, model.base_model, dense))
    elif isinstance(features, Trees) and model.base_model:
        found = base_model_margins(graph, model.base_model, x.dense())
    elif isinstance(features, Fourier):
        made = graph.cosines(_scaled_times(model, x, features.frequencies), features.phases)
        found = graph("MatMul", made, np.sqrt(2 / features.count) * coef.T)
    elif isinstance(features, Relu):
        arguments = graph("Add", _scaled_times(model, x, features.frequencies), features.phases)
        found = graph("MatMul", graph("Max", arguments, 0.0), coef.T)
    elif features.is_identity:
        found = _scaled_times(model, x, coef.T)
    else:
        raise InputError(f"{features.kind} features cannot be exported.", code="not_exportable")
    return graph("Add", found, intercept)


def _scaled_times(model: Model, x: Encoded, weights: Array) -> Tensor:
    graph, scaling = x.graph, model.scaling
    product = x.times(scaling.scale[:, None] * weights, scaling.shift)
    if scaling.kind != "unit_rows":
        return product
    squares = x.squared_lengths()
    squares = graph("Where", graph("Greater", squares, 0.0), squares, 1.0)
    return graph("Div", product, graph("Sqrt", squares))
