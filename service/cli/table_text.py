"""Numbers and times as a report's tables write them."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

MATRIX_CLASSES, TABLE_ROWS = 10, 20
_DAY = 86_400


def more_line(count: int) -> Iterator[str]:
    if count > TABLE_ROWS:
        yield f"and {count - TABLE_ROWS:,} more; see --json or --html"


def time_texts(seconds: Sequence[float]) -> list[str]:
    """Dates, with the time of day if any has one. A clock time alone is on day 0."""
    clock = "%H:%M:%S" if any(time % 60 for time in seconds) else "%H:%M"
    style = f"%Y-%m-%d {clock}" if any(time % _DAY for time in seconds) else "%Y-%m-%d"
    style = clock if all(0 <= time < _DAY for time in seconds) else style
    return [(datetime(1970, 1, 1) + timedelta(seconds=time)).strftime(style) for time in seconds]


def distinct_texts(values: Sequence[float], style: str = ".5g") -> list[str]:
    """With more digits, if values that differ would otherwise read the same."""
    texts = [number_text(value, style) for value in values]
    for digits in range(6, 13) if style.endswith("g") else ():
        if len(set(texts)) < len({f"{value:.12g}" for value in values}):
            texts = [f"{value:,.{digits}g}" for value in values]
    return texts


def count_text(rows: float) -> str:
    return f"{rows:,.0f}" if rows.is_integer() or rows >= 1000 else f"{rows:.4g}"


def number_text(value: float | None, style: str = ".5g") -> str:
    if value is None:
        return ""
    if style.endswith("g") and 1e4 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    text = format(value, style)
    return text.lstrip("-") if not text.strip("-0.%") else text
