"""Drift and comparisons as lines for a terminal."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from service.cli.output import table_lines

if TYPE_CHECKING:
    from promise.contract.monitoring import ColumnDrift, Comparison, Drift

_TITLES = {"auc": "AUC", "rmse": "RMSE", "mae": "MAE"}
_BAR_WIDTH, _CHARTS, _TABLE_ROWS = 20, 10, 20


def drift_lines(drift: "Drift") -> Iterator[str]:
    yield _origin(drift)
    count = len(drift.drifted)
    drifted = f"{count or 'none'} of {len(drift.columns):,} columns"
    yield f"In these {drift.rows:,} rows, {drifted} {'have' if count > 1 else 'has'} drifted."
    rows = [
        [c.name, "yes" if c.drifted else "no", f"{c.score:.3f}", f"{c.outside:,}"]
        for c in drift.columns[: max(count, _TABLE_ROWS)]
    ]
    yield from ["", *table_lines(["column", "drifted", "PSI", "far outside"], rows)]
    if len(drift.columns) > len(rows):
        yield f"and {len(drift.columns) - len(rows):,} more; see --json"
    for column in drift.columns[:_CHARTS]:
        if column.changes:
            yield from ["", f"{column.name}: {'; '.join(column.changes)}.", *_chart(column)]


def comparison_lines(comparison: "Comparison") -> Iterator[str]:
    groups = f" in {comparison.groups:,} groups or stretches of time" if comparison.groups else ""
    yield f"On {comparison.rows:,} rows{groups}:"
    rows = [
        [
            f"  {_TITLES.get(name, name)}",
            f"{entry.a:.5g}",
            f"{entry.b:.5g}",
            f"{entry.value:+.3g}",
            " to ".join(f"{end:+.3g}" for end in entry.interval or ()),
            (entry.better or "").upper() or "cannot tell",
        ]
        for name, entry in comparison.differences.items()
    ]
    yield from table_lines(["  metric", "A", "B", "B - A", "95% interval", "better"], rows)
    yield comparison.verdict


def _origin(drift: "Drift") -> str:
    origin = f"The model was trained on {drift.training_rows:,} rows"
    if not (record := drift.training):
        return f"{origin}."
    origin += f" of {record.dataset} on {record.created_at.astimezone():%Y-%m-%d}."
    scores = ", ".join(f"{_TITLES.get(n, n)} {v:.5g}" for n, v in record.test_scores.items())
    return f"{origin} Its test scores: {scores}." if scores else origin


def _chart(column: "ColumnDrift") -> list[str]:
    tallest = max(max(share.training, share.new) for share in column.shares)

    def bar(share: float) -> str:
        return f"{share:6.1%} {'#' * round(_BAR_WIDTH * share / tallest):{_BAR_WIDTH}}"

    rows = [[f"  {s.label[:40]}", bar(s.training), bar(s.new)] for s in column.shares]
    return table_lines(["  cells", "training", "these rows"], rows)
