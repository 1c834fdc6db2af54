"""The crosses' statistics, looked up by the same combinations as `hash_table.combine` makes."""

from collections.abc import Mapping

import numpy as np
from onnx import TensorProto

from promise.encoding.crosses import Cross
from promise.model.export.graph import Graph, Tensor


def look_up(graph: Graph, cross: Cross, codes: Mapping[int, Tensor]) -> Tensor:
    """`codes` are by input, each (rows, 1) and NaN for a gap or an unseen level."""
    total, count = graph.tensor(0.0), len(cross.combinations)
    for key in cross.keys:
        span = float(key.span)
        shifted = graph("Sub", codes[key.column], float(key.origin))
        digit = graph("Floor", graph("Div", shifted, float(key.step)))
        if key.cyclic:
            digit = graph(
                "Sub", digit, graph("Mul", graph("Floor", graph("Div", digit, span)), span)
            )
        outside = graph("Or", graph("Less", digit, 0.0), graph("GreaterOrEqual", digit, span))
        total = graph("Add", graph("Mul", total, span), graph("Where", outside, np.inf, digit))
    total = graph("Where", graph("Equal", total, np.inf), -2.0, total)
    total = graph("Where", graph("IsNaN", total), -1.0, total)
    places = graph(
        "LabelEncoder",
        graph("Reshape", graph("Cast", total, to=TensorProto.INT64), [-1]),
        keys_int64s=[*cross.combinations.tolist(), -2],
        values_int64s=list(range(count + 1)),
        default_int64=count + 1,
    )
    return graph("Gather", cross.values[:, -1], places)


def level_codes(graph: Graph, places: Tensor, levels: int) -> Tensor:
    """From places in which one past the last level is a typical row."""
    codes = graph("Reshape", graph.double(places), [-1, 1])
    return graph("Where", graph("Less", codes, float(levels)), codes, np.nan)
