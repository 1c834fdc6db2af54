"""What the service reports. Unknown fields are ignored, so old clients read newer servers."""

import re
from collections.abc import Callable
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, computed_field, model_serializer

from promise.contract.splits import SplitMethod

Label = bool | int | float | str


class ErrorDetail(BaseModel):
    code: str
    message: str
    field: str | None = None


class Point(BaseModel):
    """One measurement along a run. Test metrics are None without test rows."""

    seq: int
    step: int
    epoch: float
    passes: float
    seconds: float
    rows_per_second: float
    train_loss: float | None = None
    test_loss: float | None = None
    test_auc: float | None = None
    test_accuracy: float | None = None
    test_rmse: float | None = None
    validation_loss: float | None = None
    learning_rate: float | None = None
    test_rows: int
    preconditioner_seconds: float = 0.0
    checkpoint_seconds: float = 0.0


class PathPoint(BaseModel):
    l2: float
    l1: float | None = None
    validation_loss: float

    @model_serializer(mode="wrap")
    def _l1_only_if_used(self, serialize: Callable[..., dict[str, Any]]):  # type: ignore[no-untyped-def]
        """A return type would replace the record's schema."""
        return {name: value for name, value in serialize(self).items() if value is not None}


class StageLoss(BaseModel):
    stage: str
    loss: float


class TreeLoss(BaseModel):
    trees: int
    loss: float


class Pilot(BaseModel):
    """The work before training: the stage under way, and the losses of those that are done.

    `boosting` is the validation loss so far against the number of trees in a forest.
    """

    stage: str
    progress: float
    validation_losses: list[StageLoss] = []
    boosting: list[TreeLoss] = []


class Job(BaseModel):
    """`seconds` is the time run so far, across resumes. `amendments` are a resume's to `spec`."""

    id: str
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: float
    spec: dict[str, Any]
    amendments: dict[str, Any] = {}
    resolved: dict[str, Any] | None = None
    stop_reason: str | None = None
    result: Point | None = None
    has_model: bool = False
    warnings: list[str] = []
    error: ErrorDetail | None = None
    created_at: datetime
    started_at: datetime | None = None
    finished_at: datetime | None = None
    seconds: float | None = None
    seconds_left: float | None = None
    best_test_loss: float | None = None
    transformed_bytes: int | None = None
    choices: list[str] = []
    path: list[PathPoint] = []
    pilot: Pilot | None = None
    # Among the queued jobs; 1 starts next.
    place: int | None = None
    waiting_for: str | None = None

    @property
    def seconds_left_is_limit(self) -> bool:
        """With no search to judge by, the estimate runs to the last epoch that the job may need."""
        return bool((self.resolved or {}).get("tolerance")) and self.pilot is None

    @property
    def is_trees_alone(self) -> bool:
        """Its final fit has only an intercept to find, so its epochs and penalty say nothing."""
        features = (self.resolved or self.spec).get("features") or {}
        kind, size = features.get("kind"), (features.get("count"), features.get("regions"))
        return kind == "trees" or (kind == "learned" and size == (1, 1))


class Dataset(BaseModel):
    """`source` is a path or URL without its credentials, or the name of the `uploaded` file."""

    name: str
    status: Literal["importing", "ready", "failed"]
    progress: float
    seconds_left: float | None = None
    source: str | None = None
    uploaded: bool = False
    options: dict[str, Any] = {}
    source_columns: int | None = None
    train_rows: int | None = None
    test_rows: int | None = None
    columns: int | None = None
    classes: list[Label] | None = None
    sparse: bool | None = None
    split: SplitMethod | None = None
    simulated: bool = False
    warnings: list[str] = []
    error: ErrorDetail | None = None
    created_at: datetime
    waiting_for: str | None = None


class Scoring(BaseModel):
    """An upload has no `source`, but may have a `filename`. `rows` counts those scored so far."""

    id: str
    job: str
    status: Literal["queued", "running", "succeeded", "failed"]
    progress: float
    source: str | None = None
    filename: str | None = None
    keep: list[int | str] = []
    format: str
    rows: int = 0
    file_bytes: int | None = None
    drifted: list[str] | None = None
    warnings: list[str] = []
    error: ErrorDetail | None = None
    created_at: datetime
    started_at: datetime | None = None
    finished_at: datetime | None = None
    seconds_left: float | None = None
    waiting_for: str | None = None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def download_name(self) -> str:
        """Such as `sales-predictions.csv` for `s3://bucket/sales.csv.gz`."""
        path = self.filename or (self.source or "").partition("?")[0].rstrip("/")
        name = re.sub(r"(\.[A-Za-z]\w{0,6}){1,2}$", "", re.split(r"[/\\]", path)[-1])
        stem = "".join(c for c in name if c.isprintable() and c not in '"*?:<>|').strip(" .-")
        return f"{stem[:60]}-predictions.{self.format}" if stem else f"{self.id}.{self.format}"


class Worker(BaseModel):
    address: str
    name: str
    threads: int
    memory_bytes: int
    cpu_percent: float


class PointPage(BaseModel):
    points: list[Point]
    next: int


class JobPage(BaseModel):
    jobs: list[Job]
    next: str | None = None


class DatasetPage(BaseModel):
    datasets: list[Dataset]
    next: str | None = None


class ScoringPage(BaseModel):
    scorings: list[Scoring]
    next: str | None = None


class WorkerList(BaseModel):
    workers: list[Worker]


class Predictions(BaseModel):
    """`columns` has those that a file of predictions would add, such as `reason_1`."""

    predictions: list[Label]
    probabilities: list[float] | None = None
    columns: dict[str, list[Any]] = {}
    warnings: list[str] = []


class ManyClassPredictions(BaseModel):
    """Each row's probabilities are in the order of `classes`."""

    predictions: list[Label]
    probabilities: list[list[float]]
    classes: list[Label]
    columns: dict[str, list[Any]] = {}
    warnings: list[str] = []
