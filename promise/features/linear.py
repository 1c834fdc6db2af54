"""The scaled columns themselves."""

import numpy as np

from promise.encoding.scalings.base import Scaling
from promise.features.base import FeatureMap, Moments, first_scaled_rows, outlier_level
from promise.rows.blocks import Matrix
from promise.rows.source import RowSource

# Two products in float64, which run well below the peak at so few columns.
_WORK_PER_PRODUCT = 12


class Linear(FeatureMap):
    kind = "linear"
    is_identity = True

    @staticmethod
    def row_work(values: float, count: int, columns: int) -> float:
        return _WORK_PER_PRODUCT * values * (columns - 1)

    def moments(self, scaling: Scaling, source: RowSource, intercept: bool) -> Moments:
        mean, variance = scaling.moments(source)
        level = outlier_level(first_scaled_rows(scaling, source))
        return Moments(mean, variance, np.minimum(variance, level**2))

    def transform(self, x: Matrix) -> Matrix:
        return x
