"""What each of the user's columns adds to a row's margin, beside a reference row.

Trees give Shapley values. Other features give integrated gradients along the straight path from
the scaled reference z0 to the scaled row z, in closed form: a feature f(t) of t = z.w + phase
gives column j the share w_j (z_j - z0_j) (f(t) - f(t0)) / (t - t0).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from promise.encoding.recipes import Number, TargetEncoded, Time
from promise.encoding.reduction import Reduction
from promise.encoding.scalings.base import Scaling, entries_times
from promise.encoding.scalings.warp import QuantileTransform
from promise.encoding.schema import Schema
from promise.features.base import FeatureMap
from promise.features.base_model import BaseModel
from promise.features.learned import Learned
from promise.features.projected import Cosines, Projected
from promise.oracle.weights import Weights
from promise.rows.blocks import Array, Matrix
from promise.trees.contributions import ForestShapley

_BLOCK_VALUES, _CACHED_VALUES = 2**20, 2**16
# A sparse table with more columns is compared with a row of zeros, which keeps its result sparse.
_MOST_MEANS = 2048
# Beyond this argument, float32 would cost a cosine more than 1e-5.
_FLOAT32_RADIANS = 100.0


class Explainer:
    """`base` has the reference row's margin for each output."""

    def __init__(
        self,
        schema: Schema,
        scaling: Scaling,
        features: FeatureMap,
        weights: Weights,
        base_model: BaseModel | None,
        reference: Array | None = None,
    ):
        self._scaling, self._features, self._base_model = scaling, features, base_model
        self._coef = weights.coef
        self.reference = reference_row(schema, scaling) if reference is None else reference
        self._inputs, players = _inputs_of_columns(schema)
        x0 = self.reference[None]
        z0 = scaling.apply(x0)
        self._z0, self.base = z0[0], features.margins(z0, weights.coef, weights.intercept)[0]
        self.is_rounded = bool(base_model) or not features.is_identity  # To float32, on the way.
        self._trees = self._regions = None
        if base_model:
            self.base += base_model.margins(x0)[0]
            self._trees = ForestShapley(base_model.forest, self.reference, players)
        self._are_inputs = len(players) == schema.inputs and not schema.recipes
        if isinstance(features, Projected):
            self._t0 = self._z0 @ features.frequencies + features.phases
            self._origin = self._t0 - features.phases
            squares = np.einsum("ij,ij->", features.frequencies, features.frequencies)
            self._gain = squares / features.size
            if isinstance(features, Cosines):
                self._t0 %= 2 * np.pi
                self._coef = self._coef * np.sqrt(2 / features.count)
        if isinstance(features, Learned) and features.regions > 1:
            # Each region's features give z0 another margin, and that step is a tree's work.
            terms = (self._coef * np.cos(self._t0)).reshape(len(self.base), features.regions, -1)
            steps = terms.sum(axis=2).T[features.partition.values[:, 0].astype(np.intp)]
            partition = replace(features.partition, values=steps.astype(np.float32))
            self._regions = ForestShapley(partition, self._z0, players)

    def blocks(self, x: Matrix, outputs: Array) -> Iterator[tuple[slice, Matrix]]:
        """(rows, inputs) for each row's entry in `outputs`, some rows at a time."""
        is_sparse = self._scaling.keeps_sparse(x) and not self._base_model
        values = x.size // max(x.shape[0], 1) if is_sparse else x.shape[1]
        if is_sparse and self._usual is not None:
            values = max(values, self._inputs.shape[1])
        height = max(1, _BLOCK_VALUES // max(values, 1))
        for start in range(0, x.shape[0], height):
            rows = slice(start, start + height)
            block = x if height >= x.shape[0] else x[rows]
            yield rows, (self._of_sparse if is_sparse else self._of_dense)(block, outputs[rows])

    def _of_dense(self, x: Matrix, outputs: Array) -> Array:
        x = x if isinstance(x, np.ndarray) else x.toarray()
        z = self._scaling.apply(x)
        shares = z - self._z0
        if isinstance(features := self._features, Projected):
            for rows, own in self._by_region(features, z):
                shares[rows] *= self._gradients(features, shares[rows], outputs[rows], own)
        else:
            shares *= _of_rows(self._coef, outputs)
        if self._regions:
            shares += self._regions.values(z, outputs)
        if self._trees and (model := self._base_model):
            shares += self._trees.values(x, outputs)
            if model.coef.any():
                clipped, usual = (v.clip(model.low, model.high) for v in (x, self.reference))
                shares += (clipped - usual) * _of_rows(model.coef, outputs)
        return shares if self._are_inputs else np.ascontiguousarray(shares @ self._inputs)

    def _by_region(self, features: Projected, z: Array) -> Iterator[tuple[Array, slice]]:
        located = features.locate(z)
        for region in np.unique(located).tolist():
            own = slice(region * features.count, (region + 1) * features.count)
            yield np.flatnonzero(located == region), own

    def _gradients(self, features: Projected, steps: Array, outputs: Array, own: slice) -> Array:
        """The mean gradient along each row's path, in float32 where that is exact enough."""
        frequencies = features.frequencies[:, own]
        is_small = self._gain * np.einsum("ij,ij->i", steps, steps).max() < _FLOAT32_RADIANS**2
        dtype: Any = np.float32 if is_small and isinstance(features, Cosines) else np.float64
        frequencies, t0, coef = (
            v.astype(dtype, copy=False) for v in (frequencies, self._t0[own], self._coef[:, own])
        )
        gradients, height = np.empty(steps.shape), max(16, _CACHED_VALUES // features.count)
        for start in range(0, len(steps), height):
            rows = slice(start, start + height)
            slopes = _mean_slopes(features, t0, steps[rows].astype(dtype) @ frequencies)
            slopes *= _of_rows(coef, outputs[rows])
            gradients[rows] = slopes @ frequencies.T
        return gradients

    def _of_sparse(self, x: Matrix, outputs: Array) -> Matrix:
        """z's shares less z0's, since z - z0 would fill the matrix."""
        z: sparse.csr_array = self._scaling.apply(x)
        features, usual = self._features, self._usual
        if not isinstance(features, Projected):
            gradients = self._coef[outputs.repeat(np.diff(z.indptr)), z.indices]
            at_reference: Any = 0 if usual is None else _of_rows(usual, outputs)
        else:
            gradients, frequencies = np.empty(z.nnz), features.frequencies
            at_reference = np.empty((len(outputs), 0 if usual is None else usual.shape[1]))
            height = max(1, _CACHED_VALUES // features.count)
            for start in range(0, len(outputs), height):
                rows = slice(start, start + height)
                slopes = _mean_slopes(features, self._t0, z[rows] @ frequencies - self._origin)
                slopes *= _of_rows(self._coef, outputs[rows])
                for row, own in enumerate(slopes, start):
                    cells = slice(z.indptr[row], z.indptr[row + 1])
                    gradients[cells] = frequencies[z.indices[cells]] @ own
                at_reference[rows] = 0 if usual is None else slopes @ usual
        shares = sparse.csr_array((z.data * gradients, z.indices, z.indptr), z.shape)
        shares = shares if self._are_inputs else shares @ self._inputs
        return shares if usual is None else shares.toarray() - at_reference

    @cached_property
    def _usual(self) -> Array | None:
        """Each input's share of z0's product with each feature's or output's weights, if any."""
        if not self._z0.any():
            return None
        features = self._features
        weights = features.frequencies if isinstance(features, Projected) else self._coef.T
        return (self._inputs.T.multiply(self._z0).tocsr() @ weights).T


class ReducedExplainer(Explainer):
    """The reference is the reduction's centre. A margin's share goes to its terms in proportion."""

    def __init__(self, reduction: Reduction, schema: Schema, *parts: Any):
        reference = reduction.apply(reduction.centre[None])[0]
        super().__init__(Schema.plain(len(reference)), *parts, reference=reference)  # type: ignore[misc]
        self._reduction, self._own_inputs = reduction, _inputs_of_columns(schema)[0]

    def blocks(self, x: Matrix, outputs: Array) -> Iterator[tuple[slice, Matrix]]:
        reduction, count = self._reduction, len(self._reduction.columns)
        is_sparse = sparse.issparse(x) and not reduction.centre.any()
        values = x.size // max(x.shape[0], 1) * reduction.coef.shape[1] if is_sparse else x.shape[1]
        height = max(1, _BLOCK_VALUES // (values + count))
        chosen = sparse.csr_array(self._own_inputs[reduction.columns])
        for rows in (slice(start, start + height) for start in range(0, x.shape[0], height)):
            block: Any = x[rows]
            shares = self._of_dense(reduced := reduction.apply(block), outputs[rows])
            steps = reduced[:, count:] - self.reference[count:]
            rates = shares[:, count:] / np.where(steps != 0, steps, np.inf)
            if is_sparse:
                own = rates.repeat(np.diff(block.indptr), axis=0)
                slopes = np.einsum("ij,ij->i", reduction.coef[block.indices], own)
                terms, direct = entries_times(block, slopes), sparse.csr_array(shares[:, :count])
            else:
                terms = (block - reduction.centre) * (rates @ reduction.coef.T)
                direct = shares[:, :count]
            yield rows, terms @ self._own_inputs + direct @ chosen


def reference_row(schema: Schema, scaling: Scaling) -> Array:
    """A typical row of the matrix, from what every model file holds."""
    if scaling.shift.any():
        return scaling.shift
    is_learned, codes = isinstance(scaling, QuantileTransform), np.full((1, schema.inputs), np.nan)
    is_wide = schema.inputs > _MOST_MEANS and not schema.recipes
    if not is_learned and (is_wide or schema.index_base is not None):
        return np.zeros(schema.width)
    parts = list(schema.parts())
    for column, recipe, _ in parts:
        if isinstance(recipe, TargetEncoded) and recipe.frequent:  # No tree saw a mix of levels.
            codes[0, column] = recipe.frequent[int(np.argmax(recipe.shares))]
    x = schema.matrix(codes)
    row = np.nan_to_num(x if isinstance(x, np.ndarray) else x.toarray())[0]
    for _, recipe, part in parts:
        if isinstance(recipe, Number | Time) and isinstance(scaling, QuantileTransform):
            # The transform is centred, so its 0 is near the median, and at a value that most have.
            middles = np.abs(scaling.values[part]).argmin(axis=1)
            row[part] = scaling.knots[part][np.arange(len(middles)), middles]
        elif isinstance(recipe, Number | Time) and recipe.flag:
            row[part.stop - 1] = 0
    return row


def _inputs_of_columns(schema: Schema) -> tuple[sparse.csr_array, Array]:
    """(columns, inputs): a matrix column's share for each input that it is made from.

    Then each column's player. The columns of one input, or of one cross, are one player.
    """
    sources, firsts = schema.sources, dict[tuple[int, ...], int]()
    counts = np.array([len(inputs) for inputs in sources])
    entries = (1 / counts).repeat(counts), [*chain(*sources)], np.r_[0, counts.cumsum()]
    players = [firsts.setdefault(inputs, column) for column, inputs in enumerate(sources)]
    return sparse.csr_array(entries, (len(sources), schema.inputs)), np.array(players)


def _of_rows(by_output: Array, outputs: Array) -> Array:
    return by_output[outputs] if len(by_output) > 1 else by_output


def _mean_slopes(features: Projected, t0: Array, steps: Array) -> Array:
    """(f(t0 + step) - f(t0)) / step, in forms that hold for the smallest steps too."""
    if not isinstance(features, Cosines):
        t = t0 + steps
        return (np.maximum(t, 0) + np.maximum(t0, 0)) / (np.abs(t) + (np.abs(t0) + 1e-300))
    half = steps * -0.5 + 1e-30
    slopes = np.sin(half - t0)
    slopes *= np.sin(half)
    slopes /= half
    return slopes
