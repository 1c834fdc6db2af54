"""A learned model's parts: its base model, quantile transform and Fourier features."""

import numpy as np
from onnx import numpy_helper

from promise.encoding.scalings.warp import QuantileTransform
from promise.features.base_model import BaseModel
from promise.features.learned import Learned
from promise.model.export.graph import Graph, Tensor
from promise.rows.blocks import Array
from promise.trees.forest import Forest


def base_model_margins(graph: Graph, base_model: BaseModel, x: Tensor) -> Tensor:
    clipped = graph("Min", graph("Max", x, base_model.low), base_model.high)
    straight = graph("Add", graph("MatMul", clipped, base_model.coef.T), base_model.intercept)
    if not len(base_model.forest.roots):
        return straight
    return graph("Add", straight, leaf_sums(graph, base_model.forest, x))


def quantile_transformed(graph: Graph, transform: QuantileTransform, x: Tensor) -> Tensor:
    """Each cell finds its knot by halving, in one table of all the columns' knots."""
    columns, count = transform.knots.shape
    halvings = (count - 1).bit_length()
    widths, rises = np.diff(transform.knots), np.diff(transform.values)
    slopes = np.divide(rises, widths, out=np.zeros_like(rises), where=widths > 0)

    def table(values: Array, padding: float) -> Tensor:
        room = ((0, 0), (0, 2**halvings - values.shape[1]))
        return graph.tensor(np.pad(values, room, constant_values=padding).ravel())

    knots, place = table(transform.knots, np.inf), graph.tensor(np.arange(columns) << halvings)
    x = graph("Min", graph("Max", x, transform.knots[:, 0]), transform.knots[:, -1])
    for power in reversed(range(halvings)):
        further = graph("Add", place, 2**power)
        place = graph("Where", graph("Less", x, graph("Gather", knots, further)), place, further)
    beyond = graph("Sub", x, graph("Gather", knots, place))
    rise = graph("Mul", beyond, graph("Gather", table(slopes, 0), place))
    return graph("Add", rise, graph("Gather", table(transform.values, 0), place))


def fourier_margins(graph: Graph, features: Learned, coef: Array, z: Tensor) -> Tensor:
    """Each region takes only its own rows, so a row costs one region's features."""

    def within(region: int, rows: Tensor) -> Tensor:
        own = slice(region * features.count, (region + 1) * features.count)
        made = graph.cosines(
            graph("MatMul", rows, features.frequencies[:, own]), features.phases[own]
        )
        return graph("MatMul", made, np.sqrt(2 / features.count) * coef[:, own].T)

    if features.regions == 1:
        return within(0, z)
    located = graph("Reshape", leaf_sums(graph, features.partition, z), [-1])
    places, margins = [], []
    for region in range(features.regions):
        inside = graph("Equal", located, float(region))
        places.append(graph("Transpose", graph("NonZero", inside)))
        margins.append(within(region, graph("Compress", z, inside, axis=0)))
    by_region = graph("Concat", *margins, axis=0)
    return graph("ScatterND", by_region, graph("Concat", *places, axis=0), by_region)


def leaf_sums(graph: Graph, forest: Forest, x: Tensor) -> Tensor:
    """The operator compares and adds doubles, but rounds its answer to a float."""
    nodes, is_leaf = np.arange(len(forest.columns)), forest.thresholds == np.inf
    trees = np.searchsorted(forest.roots, nodes, side="right") - 1
    numbers, children = (among_all - forest.roots[trees] for among_all in (nodes, forest.children))
    values = forest.values[forest.leaves[is_leaf]].astype(np.float64)
    outputs = values.shape[1]
    sums = graph(
        "TreeEnsembleRegressor",
        x,
        n_targets=outputs,
        nodes_treeids=trees.tolist(),
        nodes_nodeids=numbers.tolist(),
        nodes_modes=[b"LEAF" if leaf else b"BRANCH_LEQ" for leaf in is_leaf.tolist()],
        nodes_featureids=forest.columns.tolist(),
        nodes_values_as_tensor=numpy_helper.from_array(np.where(is_leaf, 0.0, forest.thresholds)),
        nodes_truenodeids=np.where(is_leaf, 0, children).tolist(),
        nodes_falsenodeids=np.where(is_leaf, 0, children + 1).tolist(),
        target_treeids=trees[is_leaf].repeat(outputs).tolist(),
        target_nodeids=numbers[is_leaf].repeat(outputs).tolist(),
        target_ids=list(range(outputs)) * len(values),
        target_weights_as_tensor=numpy_helper.from_array(values.ravel()),
    )
    return graph.double(sums)
