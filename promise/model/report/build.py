"""One pass over labelled rows for the scores, then a sample of them for what the columns do."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import Any, Literal

import numpy as np

from promise.columns.cells import counted
from promise.contract.errors import InputError
from promise.contract.reports import Report, Seasonal
from promise.contract.splits import SplitMethod
from promise.model.fitted import Model
from promise.model.report.classes import MAX_CHARTED_CLASSES, ClassTally
from promise.model.report.coefficients import coefficients
from promise.model.report.effects import effects
from promise.model.report.estimates import Means, interval
from promise.model.report.groups import Groups, Z
from promise.model.report.importances import importances
from promise.model.report.labelled import FindMargins, Labelled, Sample, row_losses, with_margins
from promise.model.report.probing import Probe, row_work
from promise.model.report.quantiles import with_quantile_scores
from promise.model.report.segment_columns import SegmentColumn
from promise.model.report.segments import new_tally, segments
from promise.model.report.split_text import describe_split
from promise.model.report.spool import Spool
from promise.model.report.timeline import timeline
from promise.model.report.verdict import verdict
from promise.model.report.weak_segments import weak_segments
from promise.model.report.words import words
from promise.rows.blocks import Array, Inputs, Rows

# Importances take this many multiply-adds, about a second of one core, or as many as the pass over
# the rows if that is more. Effects take a share of that again.
PROBING_WORK = 3e10
_EFFECTS_SHARE = 0.3
# A worker is shared with training jobs, whose steps wait while it is busy with a block.
_BLOCK_ROWS, _BLOCK_MARGINS = 2**14, 2**19
_SPOOL_BYTES = 2**24


def build_report(
    model: Model,
    blocks: Iterable[Rows],
    find_margins: FindMargins | None = None,
    *,
    split: Literal["test", "train", "given"] = "given",
    with_effects: bool = True,
    method: SplitMethod | None = None,
    seasonal: str | None = None,
    by: Sequence[SegmentColumn] = (),
) -> Report:
    """`blocks` hold the model's matrix, and NaN for a missing label. Memory stays bounded.

    The intervals count the rows' `group`, any integers, and stretches of their `time`.
    `seasonal` describes the baseline whose margins they carry, and `by` the columns whose codes
    they carry, if they are `ReportRows`.
    """
    find_margins = find_margins or partial(margins_here, model)
    rng, seen, warnings = np.random.default_rng(0), _Seen(), list[str]()
    sample, groups = Sample(model.loss_function.outputs, rng), Groups()
    with SpooledTemporaryFile(_SPOOL_BYTES) as file, np.errstate(all="ignore"):
        spool, classifies = Spool(file), model.loss_function.classifies
        tally = new_tally(model, spool, groups)
        for rows, margins in with_margins(find_margins, _pieces(model, blocks, seen)):
            rows = groups.numbered(rows)
            tally.add(rows, margins)
            sample.add(rows._replace(margins=margins))
            if not classifies or any(v is not None for v in (rows.group, rows.time, rows.by)):
                quantiles = None
                if model.quantiles:
                    quantiles = model.quantiles.predict(model.reduced(rows.x), margins)
                spool.add(rows, margins, quantiles)
        if not seen.work:
            raise InputError("No row has a label and a weight above zero.", code="no_rows")
        probe, work = (
            Probe(model, sample.rows(), find_margins, groups),
            max(PROBING_WORK, seen.work),
        )
        groups.cut_time(probe.sample)
        fields = with_quantile_scores(tally.fields(), model, spool, groups)
        warnings += tally.remarks() if isinstance(tally, ClassTally) else []
        if groups.count == 1:
            warnings.append("All the rows are in one group, so there are no intervals.")
        if groups.stretches:
            fields["timeline"] = timeline(model, spool, groups, tally.baseline_margins)
        if seasonal:
            metrics = {n: v for n, v in tally.seasonal_metrics().items() if np.isfinite(v)}
            gain = _seasonal_gain(model, spool, groups)
            fields["seasonal"] = Seasonal(description=seasonal, metrics=metrics, gain_interval=gain)
        ranked = importances(probe, work, rng, warnings.append)
        fields |= weak_segments(probe, list(ranked))
        fields["segments"] = [s for at, c in enumerate(by) for s in segments(probe, spool, c, at)]
        if with_effects:
            fields["effects"] = effects(probe, list(ranked), _EFFECTS_SHARE * work)
        if model.features.is_identity:
            fields |= coefficients(probe, list(ranked), warnings.append)
    report = Report(
        label=model.schema.label_name,
        loss=model.loss,
        split=split,
        split_method=method,
        split_description=describe_split(method, groups),
        groups=groups.count or groups.stretches or None,
        rows=seen.rows,
        weighted=seen.weighted,
        importances=list(ranked.values()),
        words=list(words(model, ranked)),
        warnings=[*_remarks(seen, split, fields), *warnings],
        **fields,
    )
    report.verdict = verdict(report)
    return report


def margins_here(model: Model, blocks: Iterator[Inputs]) -> Generator[Array, None, None]:
    return (model.margins(*block) for block in blocks)


@dataclass
class _Seen:
    rows: int = 0
    unlabelled: int = 0
    weighted: bool = False
    work: float = 0.0


def _pieces(model: Model, blocks: Iterable[Rows], seen: _Seen) -> Iterator[tuple[Labelled, Inputs]]:
    height = min(_BLOCK_ROWS, _BLOCK_MARGINS // model.loss_function.outputs)
    for block in blocks:
        unlabelled = int(np.isnan(block.y).sum())
        seen.rows += len(block) - unlabelled
        seen.unlabelled += unlabelled
        seen.weighted |= block.weight is not None
        rows = Labelled.of(model, block)
        for start in range(0, len(rows.y), height):
            piece = rows.at(slice(start, start + height))
            seen.work += len(piece.y) * row_work(model, piece.x.size / len(piece.y))
            yield piece, piece.inputs


def _seasonal_gain(model: Model, spool: Spool, groups: Groups) -> tuple[float, float] | None:
    gains = Means("gain", groups=groups)
    for rows in spool:
        assert rows.seasonal is not None
        if (known := ~np.isnan(rows.y)).any():
            y, places = rows.y[known], [place[known] for place in groups.places(rows)]
            theirs, ours = (row_losses(model, m[known], y) for m in (rows.seasonal, rows.margins))
            gains.add(rows.weight[known], places, gain=theirs - ours)
    return interval(gains["gain"], Z * gains.error(gain=1))


def _remarks(seen: _Seen, split: str, fields: dict[str, Any]) -> Iterator[str]:
    if split == "train":
        yield "There are no test rows to judge by. These are training rows, which flatter a model."
    if seen.unlabelled:
        yield f"Left out for having no label: {counted(seen.unlabelled, 'row')}."
    if len(fields.get("classes", ())) > MAX_CHARTED_CLASSES:
        yield (
            f"With more than {MAX_CHARTED_CLASSES} classes, AUC, the curves and the confusion "
            "matrix are left out."
        )
    elif "classes" in fields and not fields["curves"]:
        yield "All the rows have one class, so there is no AUC."
