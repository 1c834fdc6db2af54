"""A regression's scores and charts.

The baseline and the charts' bins are known only after the last row, so four numbers a row wait in
a file for a second pass.
"""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from promise.contract.reports import Residuals, Scatter
from promise.losses.log_link import LogLink
from promise.model.fitted import Model
from promise.model.report.estimates import Means, Score, positive_score, score_fields
from promise.model.report.labelled import Labelled, row_losses
from promise.model.report.ranking import filled_bins
from promise.rows.blocks import Array

_BLOCK_BYTES = 32 * 2**16
_SAMPLE_ROWS, _SCATTER_ROWS = 20_000, 500
_CALIBRATION_BINS, _RESIDUAL_BARS = 10, 30


class AmountTally:
    def __init__(self, model: Model, spool: IO[bytes]):
        self._model, self._spool, self._rows = model, spool, 0
        self._is_log = isinstance(model.loss_function, LogLink)
        self._totals = Means("label", "offset")

    def add(self, rows: Labelled, margins: Array) -> None:
        offset = np.zeros(len(margins)) if rows.offset is None else rows.offset
        self._totals.add(rows.weight, label=rows.y, offset=self._model.predictions_from(offset))
        self._spool.write(np.column_stack([margins, rows.y, rows.weight, offset]).tobytes())
        self._rows += len(margins)

    def fields(self) -> dict[str, Any]:
        ours, theirs = (Means("loss", "squared", "absolute", "spread") for _ in range(2))
        predicted, actual = self._sample()
        cuts = np.quantile(predicted, np.linspace(0, 1, _CALIBRATION_BINS + 1)[1:-1])
        edges = _even_edges(actual - predicted)
        bins, bars = np.zeros((3, _CALIBRATION_BINS)), np.zeros(_RESIDUAL_BARS)
        for margins, y, weight, offset in self._blocks():
            self._measure(ours, margins, y, weight)
            self._measure(theirs, self._constant() + offset, y, weight)
            means = self._model.predictions_from(margins)
            which = np.searchsorted(cuts, means)
            bins += [np.bincount(which, weight * v, _CALIBRATION_BINS) for v in (means, y, 1)]
            bars += np.bincount(np.searchsorted(edges[1:-1], y - means), weight, _RESIDUAL_BARS)
        shown = slice(None, None, -(-len(actual) // _SCATTER_ROWS))
        # Equal labels leave a spread of the mean's rounding error, and R^2 means nothing.
        vary = ours["spread"] > (1e-14 * self._totals["label"]) ** 2
        baseline = {name: score.value for name, score in _scores(theirs, vary).items()}
        return score_fields(_scores(ours, vary), baseline) | {
            "calibration": filled_bins(bins),
            "scatter": Scatter(predicted=predicted[shown].tolist(), actual=actual[shown].tolist()),
            "residuals": Residuals(edges=edges.tolist(), shares=(bars / bars.sum()).tolist()),
        }

    def _constant(self) -> float:
        """The margin that, with the rows' offsets, predicts their labels' mean."""
        label, offset = self._totals["label"], self._totals["offset"]
        return float(np.log(max(label / offset, 1e-300))) if self._is_log else label - offset

    def _measure(self, means: Means, margins: Array, y: Array, weight: Array) -> None:
        errors = y - self._model.predictions_from(margins)
        means.add(
            weight,
            loss=row_losses(self._model, margins, y),
            squared=errors**2,
            absolute=np.abs(errors),
            spread=(y - self._totals["label"]) ** 2,
        )

    def _sample(self) -> tuple[Array, Array]:
        """The predictions and labels of evenly spaced rows."""
        stride = -(-self._rows // _SAMPLE_ROWS)
        margins, y = np.hstack([block[:2, ::stride].copy() for block in self._blocks()])
        return self._model.predictions_from(margins), y

    def _blocks(self) -> Iterator[Array]:
        self._spool.seek(0)
        while block := self._spool.read(_BLOCK_BYTES):
            yield np.frombuffer(block).reshape(-1, 4).T


def _scores(means: Means, labels_vary: bool) -> dict[str, Score]:
    scores = {
        "loss": means.positive("loss"),
        "rmse": means.positive("squared").mapped(power=0.5),
        "mae": means.positive("absolute"),
    }
    if labels_vary:
        spread = means["spread"]
        ratio = max(means["squared"], 0.0) / spread
        error = means.error(squared=1, spread=-ratio) / spread
        scores["r2"] = positive_score(ratio, error).mapped(offset=1, factor=-1)
    return scores


def _even_edges(residuals: Array) -> Array:
    low, high = np.quantile(residuals, [0.005, 0.995])
    room = 0.0 if high > low else max(abs(low), 1.0)
    return np.linspace(low - room, high + room, _RESIDUAL_BARS + 1)
