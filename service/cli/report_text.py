"""A report as lines for a terminal."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from promise.contract.errors import PromiseError
from service.cli.output import table_lines, warn

if TYPE_CHECKING:
    from promise.contract.records import Label
    from promise.contract.reports import Effect, Report

_SCORES = {
    "loss": ("loss", ".5g"),
    "auc": ("AUC", ".4f"),
    "average_precision": ("average precision", ".4f"),
    "accuracy": ("accuracy", ".2%"),
    "balanced_accuracy": ("balanced accuracy", ".2%"),
    "rmse": ("RMSE", ".5g"),
    "mae": ("MAE", ".5g"),
    "r2": ("R^2", ".4f"),
}
_ROWS = {"test": "test rows", "train": "training rows", "given": "rows"}
_NAMED_COLUMNS, _MATRIX_CLASSES, _TABLE_ROWS = 5, 10, 20


def unless_it_fails(make: Callable[[], "Report"]) -> "Report | None":
    """For a model that is trained and saved, which is a success with or without its report."""
    try:
        return make()
    except (PromiseError, OSError) as error:
        warn([f"There is no report: {error}"])
        return None


def short_form(report: "Report") -> Iterator[str]:
    """To follow a job's result, which has said what rows these are."""
    yield _task(report)
    yield from _scores(report)
    # A column whose interval reaches zero may be leading by chance.
    sure = [entry for entry in report.importances if entry.interval and entry.interval[0] > 0]
    if top := sure[:_NAMED_COLUMNS]:
        named = (f"{entry.column} ({entry.importance:.3g})" for entry in top)
        yield f"Top columns by permutation importance: {', '.join(named)}"
        if counts := sorted({entry.rows for entry in top if entry.rows}):
            yield f"These were measured on {'at least ' * (len(counts) > 1)}{counts[0]:,} rows."


def full_form(report: "Report") -> Iterator[str]:
    yield _task(report)
    yield f"On {report.rows:,} {'weighted ' * report.weighted}{_ROWS[report.split]}:"
    yield from _scores(report)
    for section in (_errors, _per_class, _importances, _coefficients):
        if lines := list(section(report)):
            yield from ["", *lines]


def _task(report: "Report") -> str:
    facts = [f"Label: {report.label}." if report.label else "", f"Loss: {report.loss}."]
    if report.positive is not None:
        facts.append(f"The positive class, which probabilities refer to, is {report.positive!r}.")
    elif report.classes:
        facts.append(f"There are {len(report.classes):,} classes.")
    return " ".join(filter(None, facts))


def _scores(report: "Report") -> Iterator[str]:
    rows = [
        [
            f"  {title}",
            _number(report.metrics[name], style),
            " to ".join(_number(end, style) for end in report.intervals.get(name, ())),
            _number(report.baseline.get(name), style),
        ]
        for name, (title, style) in _SCORES.items()
        if name in report.metrics
    ]
    yield from table_lines(["  metric", "model", "95% interval", "baseline"], rows)


def _errors(report: "Report") -> Iterator[str]:
    labels = [str(label) for label in report.classes or ()]
    if report.confusion and len(labels) <= _MATRIX_CLASSES:
        counts = zip(labels, report.confusion, strict=True)
        rows = [[label, *map(_count, row)] for label, row in counts]
        yield from table_lines(["actual \\ predicted", *labels], rows)
    elif report.mistakes:
        yield "Most frequent errors:"
        rows = [[str(m.actual), str(m.predicted), _count(m.rows)] for m in report.mistakes]
        yield from table_lines(["actual", "predicted", "rows"], rows)
    elif not labels:
        yield "Calibration, by decile of the prediction:"
        bins = report.calibration
        rows = [[_number(b.predicted), _number(b.actual), _count(b.rows)] for b in bins]
        yield from table_lines(["mean predicted", "mean actual", "rows"], rows)


def _per_class(report: "Report") -> Iterator[str]:
    classes = report.per_class
    if len(classes) > _TABLE_ROWS:
        yield f"The {_TABLE_ROWS} most frequent classes:"
        classes = sorted(classes, key=lambda scores: -scores.rows)[:_TABLE_ROWS]
    rows = [
        [str(c.label), _count(c.rows), *(_number(v, ".1%") for v in (c.precision, c.recall, c.f1))]
        for c in classes
    ]
    yield from table_lines(["class", "rows", "precision", "recall", "F1"], rows) if rows else ()


def _importances(report: "Report") -> Iterator[str]:
    effects = {effect.column: effect for effect in reversed(report.effects)}
    rows = [
        [
            entry.column,
            f"{entry.importance:.3g}",
            " to ".join(f"{end:.3g}" for end in entry.interval or ()),
            f"{entry.rows:,}" if entry.rows else "",
            _span(effects[entry.column], report.positive) if entry.column in effects else "",
        ]
        for entry in report.importances[:_TABLE_ROWS]
    ]
    yield "Permutation importance (the increase in loss when a column is shuffled):"
    header = ["column", "importance", "95% interval", "rows", "partial dependence (min, max)"]
    yield from table_lines(header, rows)
    yield from _more(len(report.importances))


def _span(effect: "Effect", positive: "Label | None") -> str:
    line = max(effect.lines, key=lambda line: max(line.means) - min(line.means))

    def at(mean: float) -> str:
        value = effect.values[line.means.index(mean)]
        if isinstance(value, float):
            day = effect.kind == "time" and datetime(1970, 1, 1) + timedelta(seconds=value)
            value = day.date().isoformat() if day else _number(value)
        return f"{_number(mean, '.4g' if line.label is None else '.1%')} at {value or '(missing)'}"

    whose = "" if line.label in (None, positive) else f"{line.label}: "
    return f"{whose}{at(min(line.means))}, {at(max(line.means))}"


def _coefficients(report: "Report") -> Iterator[str]:
    if report.intercept is None or len(report.classes or ()) > _MATRIX_CLASSES:
        return
    named = [(entry.name, entry.coefficient) for entry in report.coefficients[:_TABLE_ROWS]]
    rows = [
        [name, *map(_number, values if isinstance(values, list) else [values])]
        for name, values in [("(intercept)", report.intercept), *named]
    ]
    by_class = isinstance(report.intercept, list) and [str(c) for c in report.classes or ()]
    yield from table_lines(["term", *(by_class or ["coefficient"])], rows)
    yield from _more(len(report.coefficients))


def _more(count: int) -> Iterator[str]:
    if count > _TABLE_ROWS:
        yield f"and {count - _TABLE_ROWS:,} more; see --json or --html"


def _count(rows: float) -> str:
    return f"{rows:,.0f}" if rows.is_integer() or rows >= 1000 else f"{rows:.4g}"


def _number(value: float | None, style: str = ".5g") -> str:
    if value is None:
        return ""
    if style.endswith("g") and 1e4 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    text = format(value, style)
    return text.lstrip("-") if not text.strip("-0.%") else text
