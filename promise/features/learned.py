"""Fourier features whose frequencies the model search chose, a set for each region."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from promise.features.base import FeatureMap
from promise.features.projected import Cosines, Projected
from promise.plain_data import stored
from promise.rows.blocks import Array, Matrix
from promise.trees.forest import Forest


@stored("Learned")
@dataclass(frozen=True)
class Learned(Cosines):
    """sqrt(2/p) cos(x.W + phase), with the p columns of W that belong to the row's region.

    That region is the value of the row's leaf in the one tree of `partition`, or 0 if it has none.
    """

    kind = "learned"
    settings = ("count", "regions")
    layout = "compact"
    scaling = "warp"
    ill_conditioned = True
    # Transformed rows are bounded, and here float32 costs an argument about 1e-4 radians.
    float32_limit = 3000.0

    partition: Forest

    @classmethod
    def restored(cls, arrays: dict[str, Array]) -> FeatureMap:
        frequencies, phases = cls._checked(arrays)
        partition = Forest.restored(arrays, "region_", len(frequencies))
        regions, numbers = int(arrays["regions"]), partition.values
        fits = len(partition.roots) <= 1 and numbers.shape[1:] == (1,) and regions > 0
        if not fits or len(phases) % regions or not np.isin(numbers, range(regions)).all():
            raise ValueError("its regions do not fit its frequencies")
        return cls(len(phases) // regions, frequencies, phases, partition)

    def arrays(self) -> dict[str, Array]:
        regions = {"regions": np.array(self.regions), **self.partition.arrays("region_")}
        return super().arrays() | regions

    @property
    def regions(self) -> int:
        return len(self.phases) // self.count

    def locate(self, x: Array) -> Array:
        return self.partition.sums(x)[:, 0].astype(np.intp)

    def by_region(self, x: Array, factors: Array) -> Iterator[tuple[int, Array, Array]]:
        for region, rows in self._members(x):
            yield region, rows, self._kernel.weighted(x[rows], factors[rows])

    def transform(self, x: Matrix) -> Matrix:
        if self.regions == 1:
            return super().transform(x)
        values = np.empty((x.shape[0], self.count), np.float32)
        columns = np.empty(values.shape, np.int32)
        for region, rows in self._members(x):
            own = np.arange(region * self.count, (region + 1) * self.count)
            alone = replace(self, frequencies=self.frequencies[:, own], phases=self.phases[own])
            values[rows], columns[rows] = Projected.transform(alone, x[rows]), own
        starts = self.count * np.arange(len(values) + 1)
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(values), self.size))

    def _members(self, x: Array) -> Iterator[tuple[int, Array]]:
        located = self.locate(x)
        for region in np.unique(located).tolist():
            yield region, np.flatnonzero(located == region)
