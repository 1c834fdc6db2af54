"""A label's quantiles for each row, from the row's margin and its columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from promise.features.base_model import dense_blocks
from promise.rows.blocks import Array, Matrix
from promise.trees.forest import Forest

# Beyond this a quantile is infinite, which no reply or file could carry.
LARGEST_LOG = 700.0
_ARRAYS = ("knots", "curves", "columns")


@dataclass(frozen=True)
class LabelTransform:
    """Quantiles are fitted to the label itself or, under a log link, to log(label + `shift`).

    Those of `whole` labels are rounded.
    """

    shift: float | None = None
    whole: bool = False

    def of_labels(self, y: Array) -> Array:
        return y if self.shift is None else np.log(y + self.shift)

    def of_margins(self, margins: Array) -> Array:
        return np.logaddexp(margins, np.log(self.shift)) if self.shift else margins

    def inverse(self, values: Array) -> Array:
        if self.shift is None:
            return values
        y = np.maximum(np.exp(values.clip(-LARGEST_LOG, LARGEST_LOG)) - self.shift, 0)
        return y.round() if self.whole else y


@dataclass(frozen=True)
class Quantiles:
    """Each fitted level is a rising curve of the prediction, plus boosted trees of some `columns`.

    `curves` is (knots, fitted levels), and has a slope of 1 beyond the `knots`. A row's values
    are sorted, so that they never cross, and the user's `levels` are those at `places`.
    """

    levels: tuple[float, ...]
    places: tuple[int, ...]
    transform: LabelTransform
    knots: Array
    curves: Array
    columns: Array
    forest: Forest

    @property
    def names(self) -> list[str]:
        return [f"quantile_{np.format_float_positional(level)}" for level in self.levels]

    def predict(self, x: Matrix, margins: Array) -> Array:
        """(rows, levels)."""
        return self.transform.inverse(np.sort(self.fitted_levels(x, margins))[:, self.places])

    def fitted_levels(self, x: Matrix, margins: Array) -> Array:
        values = along_curves(self.transform.of_margins(margins), self.knots, self.curves)
        for rows, block in dense_blocks(x[:, self.columns]):
            values[rows] += self.forest.sums(block)
        return values

    def saved(self) -> dict[str, Any]:
        return {"levels": self.levels, "places": self.places, **vars(self.transform)}

    def arrays(self) -> dict[str, Array]:
        own = {f"quantile_{name}": getattr(self, name) for name in _ARRAYS}
        return own | self.forest.arrays("quantile_tree_")

    @classmethod
    def restored(cls, metadata: dict[str, Any], arrays: dict[str, Array]) -> "Quantiles":
        saved, inputs = metadata["quantiles"], len(arrays["shift"])
        knots, curves, columns = (arrays[f"quantile_{name}"] for name in _ARRAYS)
        forest = Forest.restored(arrays, "quantile_tree_", len(columns))
        levels, places, fitted = saved["levels"], saved["places"], forest.values.shape[1]
        fit = curves.shape == (len(knots), fitted) and len(levels) == len(places)
        if not (fit and max(places) < fitted and (columns < inputs).all()):
            raise ValueError("its quantiles do not fit its other arrays")
        transform = LabelTransform(saved["shift"], saved["whole"])
        return cls(tuple(levels), tuple(places), transform, knots, curves, columns, forest)


def pinball(levels: Array, quantiles: Array, y: Array) -> Array:
    """Each row's loss at each level. `y` is (rows, 1)."""
    return (quantiles - y) * ((quantiles > y) - levels)


def along_curves(centres: Array, knots: Array, curves: Array) -> Array:
    beyond = centres - centres.clip(knots[0], knots[-1])
    return np.column_stack([np.interp(centres, knots, curve) + beyond for curve in curves.T])
