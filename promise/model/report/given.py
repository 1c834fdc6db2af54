"""A report on rows that no import has grouped: a file's, or a caller's."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from promise.columns.cells import counted
from promise.contract.monitoring import Comparison
from promise.contract.reports import Report
from promise.model.fitted import Model
from promise.model.report.build import build_report
from promise.model.report.labelled import FindMargins
from promise.model.report.segment_columns import SegmentColumn
from promise.rows.blocks import Rows
from promise.rows.copies import find_copies
from promise.rows.hashing import BLANK, row_hashes
from promise.rows.keys import Spool

Judgement = TypeVar("Judgement", Report, Comparison)

_SAMPLE_ROWS = 2000


def report_on_rows(
    model: Model,
    read: Callable[[], Iterable[Rows]],
    find_margins: FindMargins | None = None,
    scratch: Path | None = None,
    by: Sequence[SegmentColumn] = (),
) -> Report:
    judge = partial(build_report, model, find_margins=find_margins, by=by)
    return with_groups(read, judge, scratch)


def with_groups(
    read: Callable[[], Iterable[Rows]],
    judge: Callable[[Iterable[Rows]], Judgement],
    scratch: Path | None = None,
) -> Judgement:
    """`group` holds `group_keys`. Rows that turn out to have copies are read a second time."""
    sample: list[Rows] = []

    def noted(records: Spool) -> Iterator[Rows]:
        for rows in read():
            if rows.group is not None and (blank := rows.group == BLANK).any():
                rows = replace(rows, group=np.where(blank, row_hashes(rows.x), rows.group))
            elif rows.group is None and rows.time is None:
                labelled = np.flatnonzero(~np.isnan(rows.y))
                found = [row_hashes(rows.x)[labelled], rows.y[labelled]]
                records.append(np.rec.fromarrays(found, dtype=records.dtype))
                if len(labelled) and not sample:
                    sample.append(rows[labelled[:: -(-len(labelled) // _SAMPLE_ROWS)]])
            yield rows

    with closing(Spool([("inputs", "u8"), ("y", "f8")], scratch)) as records:
        report = judge(noted(records))
        if not (sample and (copies := find_copies(records, sample[0]))):
            return report
    grouped = (replace(rows, group=row_hashes(rows.x)) for rows in read())
    report = judge(grouped)
    report.warnings.append(
        f"Found {counted(copies.count, 'row')} with the same inputs as an earlier row. "
        "The intervals count such copies as one group."
    )
    return report
