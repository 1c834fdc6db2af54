"""The levels and ranges of the inputs where a model does clearly worse, found unasked.

A row's loss depends on its prediction even under a perfect model: a toss-up costs more than a sure
thing, and a large count more than a small one. So a segment is held against rows with like
predictions. Bonferroni's correction allows for the number of segments that were tested.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtr

from promise.columns.times import DAY
from promise.contract.reports import WeakSegment
from promise.encoding.recipes import Number, OneHot, TargetEncoded, Time
from promise.model.report.labelled import row_losses
from promise.model.report.probing import Probe, dense
from promise.model.report.segment_columns import SegmentColumn, quantile_edges
from promise.rows.blocks import Array

_FALSE_ALARM_RATE = 0.05
# A smaller excess is not worth a reader's time, however certain it is.
_LEAST_RATIO = 1.2
_LEAST_ROWS, _MOST_COLUMNS, _MOST_SHOWN = 30, 200, 10
_MOST_NUMBERS, _RANGES = 24, 5
_ROWS_PER_BIN, _MOST_BINS = 200, 40


def weak_segments(probe: Probe, ranked: Sequence[int]) -> dict[str, Any]:
    """A report's two fields, from the sample. On a wide table the `ranked` columns come first."""
    sample, schema = probe.sample, probe.model.schema
    assert sample.margins is not None
    losses, weight = row_losses(probe.model, sample.margins, sample.y), sample.weight
    expected = _expected(sample.margins, losses, weight)
    # Rows of one group, or of one stretch of time, err together.
    clusterings = [np.arange(len(losses)), *probe.groups.places(sample)]
    tested, found = 0, []
    for column in list(dict.fromkeys([*ranked, *range(schema.inputs)]))[:_MOST_COLUMNS]:
        described = SegmentColumn.of_input(schema, column)
        for rows, codes in _candidates(probe, column):
            tested += 1
            loss, usual = (np.average(v[rows], weights=weight[rows]) for v in (losses, expected))
            if loss > max(_LEAST_RATIO * usual, weight @ losses / weight.sum()):
                excess = losses[rows] - expected[rows]
                chance = max(_p_value(excess, weight[rows], c[rows]) for c in clusterings)
                value = described.describe(codes.min(), codes.max())
                segment = WeakSegment(
                    column=described.name,
                    value=value,
                    rows=len(rows),
                    loss=loss,
                    expected_loss=usual,
                )
                found.append((chance, weight[rows] @ excess, segment))
    found.sort(key=lambda entry: -entry[1])
    clear = [segment for chance, _, segment in found if chance * tested < _FALSE_ALARM_RATE]
    search = {"rows": len(losses), "tested": tested}
    return {"weak_segments": clear[:_MOST_SHOWN], "segment_search": search}


def _expected(margins: Array, losses: Array, weight: Array) -> Array:
    """The mean loss of the rows whose prediction, or whose confidence among classes, is alike."""
    if margins.ndim > 1:
        margins = margins.max(axis=1) - np.logaddexp.reduce(margins, axis=1)
    count = int(np.clip(len(losses) // _ROWS_PER_BIN, 5, _MOST_BINS))
    bins = quantile_edges(margins, count).searchsorted(margins)
    return (np.bincount(bins, weight * losses) / np.bincount(bins, weight))[bins]


def _p_value(excess: Array, weight: Array, clusters: Array) -> float:
    """One-sided, of a weighted mean against zero, by the jackknife over clusters."""
    which = np.unique(clusters, return_inverse=True)[1]
    mean, weights = np.average(excess, weights=weight), np.bincount(which, weight)
    shifts = np.bincount(which, weight * (excess - mean)) / (weights.sum() - weights)
    freedom = weights.sum() ** 2 / (weights @ weights) - 1
    error = np.sqrt(shifts @ shifts * (1 - 1 / len(weights)))
    return float(np.nan_to_num(stdtr(freedom, -mean / error), nan=1.0))


def _candidates(probe: Probe, column: int) -> Iterator[tuple[Array, Array]]:
    """Each segment's rows and their codes, if it is neither tiny nor nearly the whole sample."""
    if (codes := _codes(probe, column)) is None:
        return
    values = codes
    if column not in probe.model.schema.categories and len(np.unique(codes)) > _MOST_NUMBERS:
        values = np.where(
            np.isnan(codes), np.nan, quantile_edges(codes, _RANGES).searchsorted(codes)
        )
    values, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    sized = (counts >= _LEAST_ROWS) & (counts <= len(codes) - _LEAST_ROWS)
    for part in np.flatnonzero(sized & ~np.isinf(values)):
        yield (rows := np.flatnonzero(which == part)), codes[rows]


def _codes(probe: Probe, column: int) -> Array | None:
    """An input's values, back from the matrix. A level with no column of its own is infinite."""
    recipe, cells = probe.model.schema.recipe(column), probe.sample.x[:, probe.part(column)]
    if isinstance(recipe, Number | Time):
        cells = dense(cells).astype(np.float64)
        codes = cells[:, 0] * (DAY if isinstance(recipe, Time) else 1) + recipe.origin
        return np.where(recipe.flag & (cells[:, -1] == 1), np.nan, codes)
    if not isinstance(recipe, OneHot | TargetEncoded):
        return None
    levels = np.arange(recipe.width) if isinstance(recipe, OneHot) else np.array(recipe.frequent)
    codes = np.full(cells.shape[0], np.inf)
    rows, places = (cells[:, : len(levels)] == 1).nonzero()
    codes[rows] = levels[places]
    return codes
