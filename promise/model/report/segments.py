"""A model's scores for each value of a column, over all the rows."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from tempfile import SpooledTemporaryFile

import numpy as np

from promise.contract.reports import Segment
from promise.model.fitted import Model
from promise.model.report.amounts import AmountTally
from promise.model.report.classes import ClassTally
from promise.model.report.groups import Groups
from promise.model.report.probing import Probe
from promise.model.report.segment_columns import SegmentColumn, quantile_edges
from promise.model.report.spool import Spool
from promise.rows.blocks import Array

OTHERS = "(others)"
_MOST_LEVELS, _MOST_NUMBERS, _RANGES = 100, 50, 10
_SPOOL_BYTES = 2**18
# The parts that come after a column's values.
_OTHER, _MISSING = _MOST_LEVELS, _MOST_LEVELS + 1


def new_tally(model: Model, spool: Spool, groups: Groups) -> ClassTally | AmountTally:
    return (ClassTally if model.loss_function.classifies else AmountTally)(model, spool, groups)


def segments(probe: Probe, spool: Spool, column: SegmentColumn, place: int) -> Iterator[Segment]:
    """The column's codes are at `place` in the rows' `by`. Each part is spooled, then judged."""
    assert probe.sample.by is not None
    part_of = _partition(column, _codes(spool, place), probe.sample.by[:, place])
    lows, highs = np.full(_MISSING + 1, np.inf), np.full(_MISSING + 1, -np.inf)
    with ExitStack() as stack:
        parts: dict[int, Spool] = {}
        for rows in spool:
            assert rows.by is not None
            codes = rows.by[:, place]
            which = np.where(np.isnan(codes), _MISSING, part_of(codes))
            np.minimum.at(lows, which, codes)
            np.maximum.at(highs, which, codes)
            for part in np.unique(which).tolist():
                if part not in parts:
                    parts[part] = Spool(stack.enter_context(SpooledTemporaryFile(_SPOOL_BYTES)))
                own = rows._replace(by=None).at(np.flatnonzero(which == part))
                parts[part].add(own, own.margins)
        for part, own_rows in sorted(parts.items()):
            value = OTHERS if part == _OTHER else column.describe(lows[part], highs[part])
            yield _judged(
                probe, own_rows, Segment(column=column.name, value=value, rows=own_rows.rows)
            )


def _codes(spool: Spool, place: int) -> Iterator[Array]:
    return (rows.by[:, place] for rows in spool if rows.by is not None)


def _partition(
    column: SegmentColumn, blocks: Iterator[Array], sample: Array
) -> Callable[[Array], Array]:
    """A category's commonest levels, a few numbers in order, or else ranges of them."""
    counts, is_category = Counter[float](), column.kind == "category"
    for codes in blocks:
        values, times = np.unique(codes[np.isfinite(codes)], return_counts=True)
        counts.update(dict(zip(values.tolist(), times.tolist(), strict=True)))
        if not is_category and len(counts) > _MOST_NUMBERS:
            return quantile_edges(sample, _RANGES).searchsorted
    kept = [code for code, _ in counts.most_common(_MOST_LEVELS)]
    parts = {code: part for part, code in enumerate(kept if is_category else sorted(kept))}

    def part_of(codes: Array) -> Array:
        values, which = np.unique(codes, return_inverse=True)
        return np.array([parts.get(value, _OTHER) for value in values.tolist()])[which]

    return part_of


def _judged(probe: Probe, spool: Spool, segment: Segment) -> Segment:
    tally, has_known_labels = new_tally(probe.model, spool, probe.groups), False
    for rows in spool:
        tally.add(rows, rows.margins)
        has_known_labels |= not np.isnan(rows.y).all()
    if not has_known_labels:
        return segment
    fields = tally.fields()
    found = {name: fields[name] for name in ("metrics", "baseline", "intervals")}
    if probe.model.loss_function.outputs == 1:
        bins = [(b.predicted, b.actual, b.rows) for b in fields["calibration"]]
        *means, weights = np.transpose(bins)
        found["predicted"], found["actual"] = np.average(means, axis=1, weights=weights)
    return Segment.model_validate(segment.model_dump() | found)
