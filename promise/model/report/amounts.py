"""A regression's scores and charts.

The baseline and the charts' bins are known only after the last row, so they take a second pass.
"""

from typing import Any

import numpy as np

from promise.contract.reports import Residuals, Scatter
from promise.losses.log_link import LogLink
from promise.model.fitted import Model
from promise.model.report.estimates import Means, Score, positive_score, score_fields
from promise.model.report.groups import Groups
from promise.model.report.labelled import Labelled, Scored, row_losses
from promise.model.report.ranking import filled_bins
from promise.model.report.spool import Spool
from promise.rows.blocks import Array

_MEASURES = ("loss", "squared", "absolute", "spread")
_SAMPLE_ROWS, _SCATTER_ROWS = 20_000, 500
_CALIBRATION_BINS, _RESIDUAL_BARS = 10, 30


class AmountTally:
    """The caller puts the same rows in `spool`."""

    def __init__(self, model: Model, spool: Spool, groups: Groups):
        self._model, self._spool, self._groups = model, spool, groups
        self._is_log = isinstance(model.loss_function, LogLink)
        self._totals = Means("label", "offset")

    def add(self, rows: Labelled | Scored, margins: Array) -> None:
        offset = np.zeros(len(margins)) if rows.offset is None else rows.offset
        self._totals.add(rows.weight, label=rows.y, offset=self._model.predictions_from(offset))

    def fields(self) -> dict[str, Any]:
        ours, theirs = Means(*_MEASURES, groups=self._groups), Means(*_MEASURES)
        predicted, actual = self._sample()
        cuts = np.quantile(predicted, np.linspace(0, 1, _CALIBRATION_BINS + 1)[1:-1])
        edges = _even_edges(actual - predicted)
        bins, bars = np.zeros((3, _CALIBRATION_BINS)), np.zeros(_RESIDUAL_BARS)
        for rows in self._spool:
            margins, y, weight = rows[:3]
            ours.add(weight, self._groups.places(rows), **self._measures(margins, y))
            theirs.add(weight, (), **self._measures(self.baseline_margins(rows), y))
            means = self._model.predictions_from(margins)
            which = np.searchsorted(cuts, means)
            bins += [np.bincount(which, weight * v, _CALIBRATION_BINS) for v in (means, y, 1)]
            bars += np.bincount(np.searchsorted(edges[1:-1], y - means), weight, _RESIDUAL_BARS)
        shown = slice(None, None, -(-len(actual) // _SCATTER_ROWS))
        baseline = {name: score.value for name, score in self._scores(theirs).items()}
        return score_fields(self._scores(ours), baseline) | {
            "calibration": filled_bins(bins),
            "scatter": Scatter(predicted=predicted[shown].tolist(), actual=actual[shown].tolist()),
            "residuals": Residuals(edges=edges.tolist(), shares=(bars / bars.sum()).tolist()),
        }

    def seasonal_metrics(self) -> dict[str, float]:
        means = Means(*_MEASURES)
        for rows in self._spool:
            assert rows.seasonal is not None
            means.add(rows.weight, (), **self._measures(rows.seasonal, rows.y))
        return {name: score.value for name, score in self._scores(means).items()}

    def baseline_margins(self, rows: Scored) -> Array:
        """A constant that, with all rows' offsets, predicts their labels' mean."""
        label, offset = self._totals["label"], self._totals["offset"]
        constant = np.log(max(label / offset, 1e-300)) if self._is_log else label - offset
        return constant + (np.zeros(len(rows.y)) if rows.offset is None else rows.offset)

    def _measures(self, margins: Array, y: Array) -> dict[str, Array]:
        errors = y - self._model.predictions_from(margins)
        return {
            "loss": row_losses(self._model, margins, y),
            "squared": errors**2,
            "absolute": np.abs(errors),
            "spread": (y - self._totals["label"]) ** 2,
        }

    def _sample(self) -> tuple[Array, Array]:
        """The predictions and labels of evenly spaced rows."""
        stride = -(-self._spool.rows // _SAMPLE_ROWS)
        margins, y = np.hstack(
            [np.array([r.margins[::stride], r.y[::stride]]) for r in self._spool]
        )
        return self._model.predictions_from(margins), y

    def _scores(self, means: Means) -> dict[str, Score]:
        scores = {
            "loss": means.positive("loss"),
            "rmse": means.positive("squared").mapped(power=0.5),
            "mae": means.positive("absolute"),
        }
        # Equal labels leave a spread of the mean's rounding error, and R^2 means nothing.
        if (spread := means["spread"]) > (1e-14 * self._totals["label"]) ** 2:
            ratio = max(means["squared"], 0.0) / spread
            error = means.error(squared=1, spread=-ratio) / spread
            scores["r2"] = positive_score(ratio, error).mapped(offset=1, factor=-1)
        return scores


def _even_edges(residuals: Array) -> Array:
    low, high = np.quantile(residuals, [0.005, 0.995])
    room = 0.0 if high > low else max(abs(low), 1.0)
    return np.linspace(low - room, high + room, _RESIDUAL_BARS + 1)
