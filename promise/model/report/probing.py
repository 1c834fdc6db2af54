"""Asking a model what it would predict if one of the user's columns were different."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from promise.model.fitted import Model
from promise.model.report.groups import Groups
from promise.model.report.labelled import FindMargins, Labelled
from promise.rows.blocks import Array, Matrix

# In multiply-adds, as a job's costs are: copying and scaling a value, and a margin's loss.
_WORK_PER_VALUE, _WORK_PER_MARGIN = 200, 1000
_WORK_PER_TREE, _WORK_PER_LEAF_VALUE, _WORK_PER_QUANTILE_TRANSFORM = 400, 10, 400


def row_work(model: Model, values: float) -> float:
    """Roughly what the margins of a row of so many stored values cost."""
    features, outputs = model.features, model.loss_function.outputs
    making = features.row_work(values, features.count, outputs) / (6 if features.is_identity else 1)
    if model.base_model:
        making += len(model.base_model.forest.roots) * (
            _WORK_PER_TREE + _WORK_PER_LEAF_VALUE * outputs
        )
        making += _WORK_PER_QUANTILE_TRANSFORM * values
    return making + _WORK_PER_VALUE * (values + 10) + _WORK_PER_MARGIN * outputs


@dataclass(frozen=True)
class Probe:
    """`sample` is in random order, so its first rows are a sample too."""

    model: Model
    sample: Labelled
    find_margins: FindMargins
    groups: Groups

    def affords(self, work: float) -> int:
        """How many rows' margins."""
        return int(work / row_work(self.model, self.sample.x.size / len(self.sample.y)))

    def part(self, column: int) -> slice:
        """An input's columns in the matrix."""
        return slice(*self.model.schema.assembly.starts[column : column + 2])

    def crossed_codes(self, x: Matrix, column: int) -> Array | None:
        """An input's codes in the rows `x`, if it is in a cross."""
        crossed = self.model.schema.crossed
        return crossed.codes(x, column) if column in crossed.carried else None

    def owners(self, matrix_columns: Array) -> Array:
        """Their inputs, or for a cross's column the number of inputs."""
        return np.searchsorted(self.model.schema.assembly.starts, matrix_columns, side="right") - 1

    @cached_property
    def deviations(self) -> Array:
        """Of each matrix column in the sample; exactly zero for a constant."""
        x = self.sample.x.astype(np.float64)
        if isinstance(x, np.ndarray):
            return (x - x[0]).std(axis=0)
        varies = (x.max(axis=0) - x.min(axis=0)).toarray().ravel() > 0
        return varies * np.sqrt(np.abs((x * x).mean(axis=0) - x.mean(axis=0) ** 2))


def dense(x: Matrix) -> Array:
    return x if isinstance(x, np.ndarray) else x.toarray()
