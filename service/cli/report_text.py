"""A report as lines for a terminal."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import TYPE_CHECKING

from promise.contract.errors import PromiseError
from service.cli.coefficients_text import coefficient_lines
from service.cli.output import table_lines, warn
from service.cli.table_text import (
    MATRIX_CLASSES,
    TABLE_ROWS,
    count_text,
    distinct_texts,
    more_line,
    number_text,
    time_texts,
)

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
    "coverage": ("range coverage", ".1%"),
    "width": ("range width", ".5g"),
    "pinball": ("pinball loss", ".5g"),
}
_ROWS = {"test": "test rows", "train": "training rows", "given": "rows"}
_NAMED_COLUMNS = 5
_NAMED_WORDS = 6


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
    errors = _timeline, _errors, _quantiles, _per_class, _segments, _weak_segments
    for section in (*errors, _importances, _words, coefficient_lines):
        if lines := list(section(report)):
            yield from ["", *lines]


def _task(report: "Report") -> str:
    facts = [f"Label: {report.label}." if report.label else "", f"Loss: {report.loss}."]
    if report.positive is not None:
        facts.append(f"The positive class, which probabilities refer to, is {report.positive!r}.")
    if report.threshold is not None:
        facts.append(f"It is predicted above the model's threshold, {report.threshold}.")
    if report.classes and len(report.classes) > 2:
        facts.append(f"There are {len(report.classes):,} classes.")
    return " ".join(filter(None, facts))


def _scores(report: "Report") -> Iterator[str]:
    seasonal = report.seasonal
    rows = [
        [
            f"  {title}",
            number_text(report.metrics[name], style),
            " to ".join(distinct_texts(report.intervals.get(name, ()), style)),
            number_text(report.baseline.get(name), style),
            *([number_text(seasonal.metrics.get(name), style)] if seasonal else []),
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
        first, last, worst = map(number_text, (scores[0], scores[-1], max(scores)))
        yield (
            f"Along time, the {_SCORES[timeline.metric][0]} is {first} in the first stretch, "
            f"{last} in the last, and {worst} at worst."
        )


def _timeline(report: "Report") -> Iterator[str]:
    if not (timeline := report.timeline):
        return
    times = [time for stretch in timeline.stretches for time in (stretch.start, stretch.end)]
    written = dict(
        zip(times, time_texts(times) if timeline.dates else distinct_texts(times), strict=True)
    )
    header = ["from", "to", _rows(report), "model", *_baselines(report)]
    rows = [
        [
            *(written[s.start], written[s.end], count_text(s.rows)),
            *map(number_text, (s.model, s.baseline, s.seasonal)),
        ][: len(header)]
        for s in timeline.stretches
    ]
    yield f"The {_SCORES[timeline.metric][0]} along {timeline.column or 'time'}:"
    yield from table_lines(header, rows)


def _errors(report: "Report") -> Iterator[str]:
    labels = [str(label) for label in report.classes or ()]
    if report.confusion and len(labels) <= MATRIX_CLASSES:
        counts = zip(labels, report.confusion, strict=True)
        rows = [[label, *map(count_text, row)] for label, row in counts]
        corner = "actual \\ predicted" + " (weighted)" * report.weighted
        yield from table_lines([corner, *labels], rows)
    elif report.mistakes:
        yield "Most frequent errors:"
        rows = [[str(m.actual), str(m.predicted), count_text(m.rows)] for m in report.mistakes]
        yield from table_lines(["actual", "predicted", _rows(report)], rows)
    elif not labels:
        yield "Calibration, by decile of the prediction:"
        bins = report.calibration
        means = (
            distinct_texts([b.predicted for b in bins]),
            distinct_texts([b.actual for b in bins]),
        )
        rows = [[*pair, count_text(b.rows)] for b, *pair in zip(bins, *means, strict=True)]
        yield from table_lines(["mean predicted", "mean actual", _rows(report)], rows)


def _quantiles(report: "Report") -> Iterator[str]:
    if not report.quantiles:
        return
    levels, thirds = report.quantiles.levels, report.quantiles.thirds
    rows = [[str(q.level), number_text(q.below, ".1%"), number_text(q.pinball)] for q in levels]
    yield from table_lines(["quantile", "labels at or below", "pinball loss"], rows)
    if thirds:
        yield f"The range from {levels[0].level} to {levels[-1].level}, by third of the prediction:"
        rows = [
            [number_text(p.predicted), number_text(p.coverage, ".1%"), number_text(p.width)]
            for p in thirds
        ]
        yield from table_lines(["mean predicted", "coverage", "width"], rows)


def _per_class(report: "Report") -> Iterator[str]:
    classes = report.per_class
    if len(classes) > TABLE_ROWS:
        yield f"The {TABLE_ROWS} most frequent classes:"
        classes = sorted(classes, key=lambda scores: -scores.rows)[:TABLE_ROWS]
    rows = [
        [
            str(c.label),
            count_text(c.rows),
            *(number_text(v, ".1%") for v in (c.precision, c.recall, c.f1)),
        ]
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
                *(number_text(segment.metrics.get(name), _SCORES[name][1]) for name in names),
                number_text(segment.baseline.get("loss")),
                *(
                    number_text(getattr(segment, m), ".2%" if report.classes else ".5g")
                    for m in means
                ),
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
        [
            s.column,
            s.value or "(missing)",
            f"{s.rows:,}",
            *map(number_text, (s.loss, s.expected_loss)),
        ]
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
        for entry in report.importances[:TABLE_ROWS]
    ]
    unit = "RMSE" if _rises_in_rmse(report) else "loss"
    yield f"Permutation importance (the increase in {unit} when a column is shuffled):"
    header = ["column", "importance", "95% interval", "rows", "partial dependence (min, max)"]
    yield from table_lines(header, rows)
    yield from more_line(len(report.importances))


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
    return number_text(float(f"{importance:.3g}"))


def _span(effect: "Effect", positive: "Label | None") -> str:
    line = max(effect.lines, key=lambda line: max(line.means) - min(line.means))
    ends = min(line.means), max(line.means)
    values = [effect.values[line.means.index(mean)] for mean in ends]
    numbers = [value for value in values if isinstance(value, float)]
    texts = time_texts(numbers) if effect.kind == "time" else distinct_texts(numbers)
    written: dict[object, str] = dict(zip(numbers, texts, strict=True))
    low, high = (
        f"{mean} at {written.get(value, value) or '(missing)'}"
        for mean, value in zip(
            distinct_texts(ends, ".4g" if line.label is None else ".1%"), values, strict=True
        )
    )
    whose = "" if line.label in (None, positive) else f"{line.label}: "
    return f"{whose}{low}, {high}"


def _rows(report: "Report") -> str:
    return "weight" if report.weighted else "rows"
