"""How good a model is on some labelled rows, and why. A count of rows is their total weight."""

from typing import Literal

from pydantic import BaseModel

from promise.contract.records import Label
from promise.contract.splits import SplitMethod

MOST_SEGMENT_COLUMNS = 20


class ClassScores(BaseModel):
    """`precision` is None for a class that is never predicted, `recall` for one with no rows."""

    label: Label
    rows: float
    precision: float | None = None
    recall: float | None = None
    f1: float | None = None


class Mistake(BaseModel):
    actual: Label
    predicted: Label
    rows: float


class ThresholdCurve(BaseModel):
    """What follows from predicting `label` wherever its probability is above each threshold."""

    label: Label
    positives: float
    negatives: float
    auc: float
    average_precision: float
    thresholds: list[float]
    recall: list[float]
    false_positive_rate: list[float]
    precision: list[float | None]


class Bin(BaseModel):
    """The means over some rows that have like predictions."""

    predicted: float
    actual: float
    rows: float


class Residuals(BaseModel):
    """A histogram of actual less predicted. Its first and last bars also hold what lies beyond."""

    edges: list[float]
    shares: list[float]


class Scatter(BaseModel):
    predicted: list[float]
    actual: list[float]


class Importance(BaseModel):
    """How much the mean loss rises when the column's cells are shuffled among the rows.

    `rows` is how many rows it was measured on, whatever they weigh. Older reports do not say.
    """

    column: str
    importance: float
    interval: tuple[float, float] | None = None
    rows: int | None = None


class EffectLine(BaseModel):
    """`label` is the class whose probability this is; None for an amount."""

    label: Label | None = None
    means: list[float]


class Effect(BaseModel):
    """The mean prediction when every row is given each of `values` in turn. None is a gap.

    A time has an effect of its trend, in Unix seconds, and one for each of its cycles.
    `left_out` counts a category's levels that are not among the values.
    """

    column: str
    kind: Literal["number", "category", "time", "hour", "weekday", "day", "month"]
    values: list[float | str | None]
    lines: list[EffectLine]
    left_out: int = 0


class Coefficient(BaseModel):
    """What one unit adds to the margin; with more than two classes, to each class's.

    `factor` is exp(coefficient), for a log link or the odds of two classes. A level has its `share`
    of the training rows, and a `relativity`: its factor over that of its column's `base`.
    """

    name: str
    column: str
    coefficient: float | list[float]
    factor: float | None = None
    share: float | None = None
    relativity: float | None = None
    base: bool = False


class Segment(BaseModel):
    """The scores of the rows with one value, or one range, of a column. None is a missing cell.

    `rows` counts them, whatever they weigh. `predicted` and `actual` are means: of the amount, or
    of the positive class's probability and presence.
    """

    column: str
    value: str | None
    rows: int
    metrics: dict[str, float] = {}
    baseline: dict[str, float] = {}
    intervals: dict[str, tuple[float, float]] = {}
    predicted: float | None = None
    actual: float | None = None


class WeakSegment(BaseModel):
    """Its `rows` of the sample have `loss`, where all rows with like predictions have less."""

    column: str
    value: str | None
    rows: int
    loss: float
    expected_loss: float


class SegmentSearch(BaseModel):
    """How many segments were tested for being weak, on a sample of how many rows."""

    tested: int
    rows: int


class Verdict(BaseModel):
    """Against the baseline. `ranks` is a classifier that beats chance, though not by its loss."""

    kind: Literal["better", "ranks", "unclear", "worse"]
    title: str
    detail: str


class Flipped(BaseModel):
    """What is different when the other of two classes is taken for the positive one."""

    positive: Label
    metrics: dict[str, float]
    baseline: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    curves: list[ThresholdCurve]
    calibration: list[Bin]


class Word(BaseModel):
    """A term's coefficient in the linear model of a text. It points to the class `label`."""

    column: str
    word: str
    weight: float
    label: Label | None = None


class Stretch(BaseModel):
    """The scores of the rows from `start` to `end`, both included."""

    start: float
    end: float
    rows: float
    model: float | None = None
    baseline: float | None = None
    seasonal: float | None = None


class Timeline(BaseModel):
    """One metric along time. With `dates`, times are in Unix seconds."""

    column: str | None = None
    dates: bool
    metric: Literal["loss", "rmse"]
    stretches: list[Stretch]


class Seasonal(BaseModel):
    """A forecaster's baseline. `gain_interval` is for its loss less the model's, row by row."""

    description: str
    metrics: dict[str, float]
    gain_interval: tuple[float, float] | None = None


class QuantileLevel(BaseModel):
    """`below` is the share of labels at or below the quantile."""

    level: float
    below: float
    pinball: float


class RangePart(BaseModel):
    """The means over some rows that have like predictions."""

    rows: float
    predicted: float
    coverage: float
    width: float


class QuantileScores(BaseModel):
    """The range runs from the first of the `levels` to the last. `thirds` go by prediction."""

    levels: list[QuantileLevel]
    thirds: list[RangePart]


class Report(BaseModel):
    """`metrics`, `baseline` and the 95% `intervals` go by a score's name. See docs/report.md."""

    label: str | None = None
    loss: str
    classes: list[Label] | None = None
    positive: Label | None = None
    threshold: float | None = None
    split: Literal["test", "train", "given"]
    split_method: SplitMethod | None = None
    split_description: str | None = None
    groups: int | None = None
    rows: int
    weighted: bool
    metrics: dict[str, float]
    baseline: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    verdict: Verdict | None = None
    flipped: Flipped | None = None
    segments: list[Segment] = []
    weak_segments: list[WeakSegment] = []
    segment_search: SegmentSearch | None = None
    seasonal: Seasonal | None = None
    timeline: Timeline | None = None
    confusion: list[list[float]] | None = None
    per_class: list[ClassScores] = []
    mistakes: list[Mistake] = []
    curves: list[ThresholdCurve] = []
    calibration: list[Bin] = []
    scatter: Scatter | None = None
    residuals: Residuals | None = None
    quantiles: QuantileScores | None = None
    importances: list[Importance] = []
    effects: list[Effect] = []
    words: list[Word] = []
    coefficients: list[Coefficient] = []
    intercept: float | list[float] | None = None
    intercept_factor: float | None = None
    zero_coefficients: int = 0
    warnings: list[str] = []
