"""What the service reports of a dataset's columns."""

from typing import Literal

from pydantic import BaseModel


class Histogram(BaseModel):
    """The `shares` of the cells between `edges`, or of a category's most frequent `labels`."""

    shares: list[float]
    edges: list[float] | None = None
    labels: list[str] | None = None


class Column(BaseModel):
    """`index` is its place in the source, and `missing` a share. Times are in Unix seconds."""

    name: str
    index: int
    type: Literal["number", "category", "time", "id", "text", "unknown"]
    role: Literal["input", "label", "weight", "exposure", "offset", "group", "dropped", "ignored"]
    missing: float | None = None
    mean: float | None = None
    deviation: float | None = None
    min: float | None = None
    max: float | None = None
    levels: int | None = None
    histogram: Histogram | None = None


class ColumnPage(BaseModel):
    """The extremes and histograms of numbers and times are those of `sampled_rows` rows."""

    columns: list[Column]
    total: int
    sampled_rows: int
    next: str | None = None
