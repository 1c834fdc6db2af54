"""A report as lines for a terminal."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import groupby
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
_NAMED_WORDS = 6
_DAY = 86_400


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
    yield from _drift(report)
    if weak := report.weak_segments[:_NAMED_COLUMNS]:
        places = (f"{segment.column} is {segment.value or 'missing'}" for segment in weak)
        yield f"The model does clearly worse where {'; or '.join(places)}."
    # A column whose interval reaches zero may be leading by chance.
    sure = [entry for entry in report.importances if entry.interval and entry.interval[0] > 0]
    if top := sure[:_NAMED_COLUMNS]:
        named = (f"{entry.column} ({_rise(report, entry.importance)})" for entry in top)
        unit = " (the increase in RMSE)" * _rises_in_rmse(report)
        yield f"Top columns by permutation importance{unit}: {', '.join(named)}"
        if counts := sorted({entry.rows for entry in top if entry.rows}):
            yield f"These were measured on {'at least ' * (len(counts) > 1)}{counts[0]:,} rows."


def full_form(report: "Report") -> Iterator[str]:
    yield _task(report)
    yield f"On {report.rows:,} {'weighted ' * report.weighted}{_ROWS[report.split]}:"
    yield from _scores(report)
    if (other := report.flipped) and (name := "average_precision") in other.metrics:
        scores = f"{other.metrics[name]:.4f}, against a baseline of {other.baseline[name]:.4f}"
        yield f"With {other.positive!r} as the positive class, average precision is {scores}."
    errors = _timeline, _errors, _per_class, _segments, _weak_segments
    for section in (*errors, _importances, _words, _coefficients):
        if lines := list(section(report)):
            yield from ["", *lines]


def _task(report: "Report") -> str:
    facts = [f"Label: {report.label}." if report.label else "", f"Loss: {report.loss}."]
    if report.positive is not None:
        facts.append(f"The positive class, which probabilities refer to, is {report.positive!r}.")
    if report.threshold is not None:
        facts.append(f"It is predicted above the model's threshold, {report.threshold}.")
    elif report.classes:
        facts.append(f"There are {len(report.classes):,} classes.")
    return " ".join(filter(None, facts))


def _scores(report: "Report") -> Iterator[str]:
    seasonal = report.seasonal
    rows = [
        [
            f"  {title}",
            _number(report.metrics[name], style),
            " to ".join(_distinct(report.intervals.get(name, ()), style)),
            _number(report.baseline.get(name), style),
            *([_number(seasonal.metrics.get(name), style)] if seasonal else []),
        ]
        for name, (title, style) in _SCORES.items()
        if name in report.metrics
    ]
    yield from table_lines(["  metric", "model", "95% interval", *_baselines(report)], rows)
    if report.verdict:
        yield f"{report.verdict.title} {report.verdict.detail}"
    if report.split_description:
        yield report.split_description
    if seasonal:
        yield seasonal.description
    if seasonal and seasonal.gain_interval:
        low, high = seasonal.gain_interval
        verdict = "better" if low > 0 else "worse" if high < 0 else "not clearly better or worse"
        yield f"The model is {verdict} than the seasonal baseline."


def _baselines(report: "Report") -> list[str]:
    return ["baseline", "seasonal baseline"] if report.seasonal else ["baseline"]


def _drift(report: "Report") -> Iterator[str]:
    if not (timeline := report.timeline):
        return
    if len(scores := [s.model for s in timeline.stretches if s.model is not None]) > 1:
        first, last, worst = map(_number, (scores[0], scores[-1], max(scores)))
        yield (
            f"Along time, the {_SCORES[timeline.metric][0]} is {first} in the first stretch, "
            f"{last} in the last, and {worst} at worst."
        )


def _timeline(report: "Report") -> Iterator[str]:
    if not (timeline := report.timeline):
        return
    times = [time for stretch in timeline.stretches for time in (stretch.start, stretch.end)]
    written = dict(zip(times, _times(times) if timeline.dates else _distinct(times), strict=True))
    header = ["from", "to", _rows(report), "model", *_baselines(report)]
    rows = [
        [
            *(written[s.start], written[s.end], _count(s.rows)),
            *map(_number, (s.model, s.baseline, s.seasonal)),
        ][: len(header)]
        for s in timeline.stretches
    ]
    yield f"The {_SCORES[timeline.metric][0]} along {timeline.column or 'time'}:"
    yield from table_lines(header, rows)


def _errors(report: "Report") -> Iterator[str]:
    labels = [str(label) for label in report.classes or ()]
    if report.confusion and len(labels) <= _MATRIX_CLASSES:
        counts = zip(labels, report.confusion, strict=True)
        rows = [[label, *map(_count, row)] for label, row in counts]
        corner = "actual \\ predicted" + " (weighted)" * report.weighted
        yield from table_lines([corner, *labels], rows)
    elif report.mistakes:
        yield "Most frequent errors:"
        rows = [[str(m.actual), str(m.predicted), _count(m.rows)] for m in report.mistakes]
        yield from table_lines(["actual", "predicted", _rows(report)], rows)
    elif not labels:
        yield "Calibration, by decile of the prediction:"
        bins = report.calibration
        means = _distinct([b.predicted for b in bins]), _distinct([b.actual for b in bins])
        rows = [[*pair, _count(b.rows)] for b, *pair in zip(bins, *means, strict=True)]
        yield from table_lines(["mean predicted", "mean actual", _rows(report)], rows)


def _per_class(report: "Report") -> Iterator[str]:
    classes = report.per_class
    if len(classes) > _TABLE_ROWS:
        yield f"The {_TABLE_ROWS} most frequent classes:"
        classes = sorted(classes, key=lambda scores: -scores.rows)[:_TABLE_ROWS]
    rows = [
        [str(c.label), _count(c.rows), *(_number(v, ".1%") for v in (c.precision, c.recall, c.f1))]
        for c in classes
    ]
    if rows:
        yield from table_lines(["class", _rows(report), "precision", "recall", "F1"], rows)


def _segments(report: "Report") -> Iterator[str]:
    names = [name for name in ("loss", "auc", "accuracy", "rmse") if name in report.metrics]
    means = [] if len(report.classes or ()) > 2 else ["predicted", "actual"]
    for column, segments in groupby(report.segments, lambda segment: segment.column):
        rows = [
            [
                *(segment.value or "(missing)", f"{segment.rows:,}"),
                *(_number(segment.metrics.get(name), _SCORES[name][1]) for name in names),
                _number(segment.baseline.get("loss")),
                *(_number(getattr(segment, m), ".2%" if report.classes else ".5g") for m in means),
            ]
            for segment in segments
        ]
        titles = [_SCORES[name][0] for name in names]
        yield f"Scores by {column}:"
        yield from table_lines(["value", "rows", *titles, "baseline loss", *means], rows)


def _weak_segments(report: "Report") -> Iterator[str]:
    if not ((search := report.segment_search) and search.tested):
        return
    tested = f"{search.tested:,} segments tested on {search.rows:,} rows"
    if not report.weak_segments:
        yield f"None stands out as weak among {tested}."
        return
    rows = [
        [s.column, s.value or "(missing)", f"{s.rows:,}", *map(_number, (s.loss, s.expected_loss))]
        for s in report.weak_segments
    ]
    yield f"The model does clearly worse in these, among {tested}:"
    yield from table_lines(["column", "value", "rows", "loss", "loss of like predictions"], rows)


def _importances(report: "Report") -> Iterator[str]:
    effects = {effect.column: effect for effect in reversed(report.effects)}
    rows = [
        [
            entry.column,
            _rise(report, entry.importance),
            " to ".join(_rise(report, end) for end in entry.interval or ()),
            f"{entry.rows:,}" if entry.rows else "",
            _span(effects[entry.column], report.positive) if entry.column in effects else "",
        ]
        for entry in report.importances[:_TABLE_ROWS]
    ]
    unit = "RMSE" if _rises_in_rmse(report) else "loss"
    yield f"Permutation importance (the increase in {unit} when a column is shuffled):"
    header = ["column", "importance", "95% interval", "rows", "partial dependence (min, max)"]
    yield from table_lines(header, rows)
    yield from _more(len(report.importances))


def _words(report: "Report") -> Iterator[str]:
    rows = []
    for (column, label, rises), words in groupby(
        report.words, lambda w: (w.column, w.label, w.weight > 0)
    ):
        target = ("higher" if rises else "lower") if label is None else str(label)
        rows.append([column, target, ", ".join([word.word for word in words][:_NAMED_WORDS])])
    if rows:
        yield "The words that count for most:"
        yield from table_lines(["column", "prediction", "words"], rows)


def _rises_in_rmse(report: "Report") -> bool:
    """A squared error is in the square of the label's units, which nobody can picture."""
    return report.loss == "squared" and "rmse" in report.metrics


def _rise(report: "Report", importance: float) -> str:
    if _rises_in_rmse(report):
        rmse = report.metrics["rmse"]
        importance = max(rmse * rmse + 2 * importance, 0) ** 0.5 - rmse if importance else 0
    return _number(float(f"{importance:.3g}"))


def _span(effect: "Effect", positive: "Label | None") -> str:
    line = max(effect.lines, key=lambda line: max(line.means) - min(line.means))
    ends = min(line.means), max(line.means)
    values = [effect.values[line.means.index(mean)] for mean in ends]
    numbers = [value for value in values if isinstance(value, float)]
    texts = _times(numbers) if effect.kind == "time" else _distinct(numbers)
    written: dict[object, str] = dict(zip(numbers, texts, strict=True))
    low, high = (
        f"{mean} at {written.get(value, value) or '(missing)'}"
        for mean, value in zip(
            _distinct(ends, ".4g" if line.label is None else ".1%"), values, strict=True
        )
    )
    whose = "" if line.label in (None, positive) else f"{line.label}: "
    return f"{whose}{low}, {high}"


def _coefficients(report: "Report") -> Iterator[str]:
    if report.intercept is None or len(report.classes or ()) > _MATRIX_CLASSES:
        return
    terms = [term for term in report.coefficients if term.base or _any(term.coefficient)]
    by_class = isinstance(report.intercept, list) and [str(c) for c in report.classes or ()]
    header = ["term", *(by_class or ["coefficient"]), "factor", "relativity", "training share"]
    rows = [["(intercept)", *_numbers(report.intercept), _factor(report.intercept_factor), "", ""]]
    for term in terms[:_TABLE_ROWS]:
        relativity = "base" if term.base and term.relativity else _factor(term.relativity)
        level = relativity, _number(term.share, ".1%")
        rows.append([term.name, *_numbers(term.coefficient), _factor(term.factor), *level])
    header, *rows = map(
        list, zip(*(c for c in zip(header, *rows, strict=True) if any(c[1:])), strict=True)
    )
    if report.intercept_factor is not None:
        what = "prediction" if report.positive is None else f"odds of {report.positive!r}"
        yield f"A factor, exp(coefficient), multiplies the {what} for each unit of its term:"
    yield from table_lines(header, rows)
    yield from _more(len(terms))
    if zeros := report.zero_coefficients:
        yield f"Terms that are exactly zero: {zeros:,}. Of those, only base levels are listed."


def _any(coefficient: float | list[float]) -> bool:
    return any(coefficient) if isinstance(coefficient, list) else bool(coefficient)


def _numbers(coefficient: float | list[float]) -> Iterator[str]:
    return map(_number, coefficient if isinstance(coefficient, list) else [coefficient])


def _factor(factor: float | None) -> str:
    return "" if factor is None else _distinct([factor, 1.0])[0]


def _more(count: int) -> Iterator[str]:
    if count > _TABLE_ROWS:
        yield f"and {count - _TABLE_ROWS:,} more; see --json or --html"


def _rows(report: "Report") -> str:
    return "weight" if report.weighted else "rows"


def _times(seconds: Sequence[float]) -> list[str]:
    """Dates, with the time of day if any has one. A clock time alone is on day 0."""
    clock = "%H:%M:%S" if any(time % 60 for time in seconds) else "%H:%M"
    style = f"%Y-%m-%d {clock}" if any(time % _DAY for time in seconds) else "%Y-%m-%d"
    style = clock if all(0 <= time < _DAY for time in seconds) else style
    return [(datetime(1970, 1, 1) + timedelta(seconds=time)).strftime(style) for time in seconds]


def _distinct(values: Sequence[float], style: str = ".5g") -> list[str]:
    """With more digits, if values that differ would otherwise read the same."""
    texts = [_number(value, style) for value in values]
    for digits in range(6, 13) if style.endswith("g") else ():
        if len(set(texts)) < len({f"{value:.12g}" for value in values}):
            texts = [f"{value:,.{digits}g}" for value in values]
    return texts


def _count(rows: float) -> str:
    return f"{rows:,.0f}" if rows.is_integer() or rows >= 1000 else f"{rows:.4g}"


def _number(value: float | None, style: str = ".5g") -> str:
    if value is None:
        return ""
    if style.endswith("g") and 1e4 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    text = format(value, style)
    return text.lstrip("-") if not text.strip("-0.%") else text
