"""Fourier features whose frequencies the model search chose, a set for each region."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from promise.encoding.scalings.base import Scaling
from promise.features.base import FeatureMap, Moments
from promise.features.projected import Projected
from promise.plain_data import stored
from promise.rows.blocks import Array, Matrix
from promise.rows.source import RowSource
from promise.trees.forest import Forest

if TYPE_CHECKING:
    from promise.features.kernels.packed import PackedFeatures

# Transformed rows are bounded, and here float32 costs an argument about 1e-4 radians.
_KERNEL_RADIANS = 3000.0


@stored("Learned")
@dataclass(frozen=True)
class Learned(Projected):
    """sqrt(2/p) cos(x.W + phase), with the p columns of W that belong to the row's region.

    That region is the value of the row's leaf in the one tree of `partition`, or 0 if it has none.
    """

    kind = "learned"
    settings = ("count", "regions")
    layout = "compact"
    scaling = "warp"
    ignores_origin = True
    ill_conditioned = True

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

    def moments(self, scaling: Scaling, source: RowSource, intercept: bool) -> Moments:
        return self._even_moments(1.0, 1.0)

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

    def _activate(self, arguments: Array, out: Array) -> None:
        out[:] = arguments
        np.cos(out, out=out)
        out *= np.float32(np.sqrt(2 / self.count))

    def _packed(self) -> "PackedFeatures":
        from promise.features.kernels.packed import PackedFeatures

        return PackedFeatures(
            self.frequencies,
            self.phases,
            _KERNEL_RADIANS,
            cosine=True,
            is_coarse=self.is_coarse,
            regions=self.regions,
            locate=self.locate,
        )
