"""The whole graph, and its outputs."""

import json

import numpy as np
from onnx import TensorProto, helper
from scipy.special import logit

from promise.losses.log_link import LogLink
from promise.model.export import columns
from promise.model.export.graph import Graph, Tensor
from promise.model.export.margins import margins
from promise.model.export.quantiles import predicted_quantiles
from promise.model.fitted import Model
from promise.model.report.labelled import classes_of
from promise.rows.blocks import Array
from promise.version import __version__

PREDICTION, PROBABILITIES = "prediction", "probabilities"


def to_onnx(model: Model) -> bytes:
    """Takes a (rows, 1) tensor for each column. See docs/export.md."""
    schema = model.schema
    quantiles = model.quantiles.names if model.quantiles else []
    inputs = columns.input_names(schema, (PREDICTION, PROBABILITIES, *quantiles))
    graph = Graph(reserved=inputs)
    columns.declare(graph, schema, inputs)
    found = margins(model, x := columns.encode(graph, schema, inputs).reduced(model.reduction))
    found = graph.total([found, *columns.offset(graph, schema, inputs)])
    metadata = {"loss": model.loss, "features": model.features.kind}
    if model.loss_function.classifies:
        classes = classes_of(model)
        _classes(graph, found, np.asarray(classes), model.threshold)
        metadata["classes"] = json.dumps(classes)
        metadata |= {} if model.threshold is None else {"threshold": str(model.threshold)}
    else:
        is_log = isinstance(model.loss_function, LogLink)
        means = graph("Exp", graph("Min", found, 700.0)) if is_log else found
        graph.output(PREDICTION, graph("Reshape", means, [-1]), TensorProto.DOUBLE)
    if model.quantiles:
        values = predicted_quantiles(model.quantiles, x, len(model.scaling.shift), found)
        for name, place in zip(quantiles, model.quantiles.places, strict=True):
            graph.output(name, graph("Gather", values, place, axis=1), TensorProto.DOUBLE)
    return graph.finished(__version__, metadata)


def _classes(graph: Graph, margins: Tensor, classes: Array, threshold: float | None) -> None:
    scores = margins
    if len(classes) == 2:
        # Of equal scores ArgMax takes the first, so the positive class needs more than the cut.
        cut = 0.0 if threshold is None else logit(threshold)
        scores = graph("Add", graph("Mul", margins, np.array([0.0, 1.0])), np.array([cut, 0.0]))
        margins = graph("Mul", margins, np.array([-0.5, 0.5]))
    labels = classes.astype(object) if classes.dtype.kind == "U" else classes
    predicted = graph("Gather", labels, graph("ArgMax", scores, axis=1, keepdims=0))
    graph.output(PREDICTION, predicted, helper.np_dtype_to_tensor_dtype(labels.dtype))
    graph.output(PROBABILITIES, graph("Softmax", margins, axis=1), TensorProto.DOUBLE, len(classes))
