"""A linear model's table of coefficients, for a terminal."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from service.cli.output import table_lines
from service.cli.table_text import (
    MATRIX_CLASSES,
    TABLE_ROWS,
    distinct_texts,
    more_line,
    number_text,
)

if TYPE_CHECKING:
    from promise.contract.reports import Report


def coefficient_lines(report: "Report") -> Iterator[str]:
    if report.intercept is None or len(report.classes or ()) > MATRIX_CLASSES:
        return
    terms = [term for term in report.coefficients if term.base or _any(term.coefficient)]
    by_class = isinstance(report.intercept, list) and [str(c) for c in report.classes or ()]
    header = ["term", *(by_class or ["coefficient"]), "factor", "relativity", "training share"]
    rows = [["(intercept)", *_numbers(report.intercept), _factor(report.intercept_factor), "", ""]]
    for term in terms[:TABLE_ROWS]:
        relativity = "base" if term.base and term.relativity else _factor(term.relativity)
        level = relativity, number_text(term.share, ".1%")
        rows.append([term.name, *_numbers(term.coefficient), _factor(term.factor), *level])
    filled = [column for column in zip(header, *rows, strict=True) if any(column[1:])]
    header, *rows = map(list, zip(*filled, strict=True))
    if report.intercept_factor is not None:
        what = "prediction" if report.positive is None else f"odds of {report.positive!r}"
        yield f"A factor, exp(coefficient), multiplies the {what} for each unit of its term:"
    yield from table_lines(header, rows)
    yield from more_line(len(terms))
    if zeros := report.zero_coefficients:
        yield f"Terms that are exactly zero: {zeros:,}. Of those, only base levels are listed."


def _any(coefficient: float | list[float]) -> bool:
    return any(coefficient) if isinstance(coefficient, list) else bool(coefficient)


def _numbers(coefficient: float | list[float]) -> Iterator[str]:
    return map(number_text, coefficient if isinstance(coefficient, list) else [coefficient])


def _factor(factor: float | None) -> str:
    return "" if factor is None else distinct_texts([factor, 1.0])[0]
