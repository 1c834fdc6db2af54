"""A model in service: where it came from, how new rows differ, and how it compares with another."""

from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel

from promise.contract.errors import InputError
from promise.contract.records import Job, Point

ColumnKind = Literal["number", "category", "time", "text"]
Side = Literal["a", "b"]


class TrainingRecord(BaseModel):
    """The job that made a model. It has no timings, so a resumed job writes the same file."""

    job: str
    name: str | None = None
    dataset: str
    created_at: datetime
    test_rows: int
    test_scores: dict[str, float]

    @classmethod
    def of(cls, job: Job, result: Point) -> Self:
        scores = {n: getattr(result, f"test_{n}") for n in ("loss", "auc", "accuracy", "rmse")}
        return cls(
            job=job.id,
            name=job.spec.get("name"),
            dataset=job.spec["dataset"],
            created_at=job.created_at,
            test_rows=result.test_rows,
            test_scores={name: score for name, score in scores.items() if score is not None},
        )


class Share(BaseModel):
    """The share of the training rows, and of the new rows, whose cell is as `label` says."""

    label: str
    training: float
    new: float


class ColumnDrift(BaseModel):
    """`score` is the population stability index; `outside` counts cells far beyond the range."""

    name: str
    kind: ColumnKind
    drifted: bool
    score: float
    changes: list[str]
    outside: int
    shares: list[Share]


class Drift(BaseModel):
    """`columns` has those that drifted first, and then goes by score. See docs/monitoring.md."""

    rows: int
    training_rows: int
    training: TrainingRecord | None = None
    columns: list[ColumnDrift]
    limitations: list[str] = []
    warnings: list[str] = []

    @property
    def drifted(self) -> list[str]:
        return [column.name for column in self.columns if column.drifted]


def no_profile() -> InputError:
    return InputError(
        "The model has no profile of its training rows, so drift cannot be measured. An earlier "
        "version made it or its dataset: import and train again to get one.",
        code="no_profile",
    )


class Difference(BaseModel):
    """`value` is `b` less `a`. `better` is None where the 95% `interval` includes zero."""

    a: float
    b: float
    value: float
    interval: tuple[float, float] | None = None
    better: Side | None = None


class Comparison(BaseModel):
    """Two models on the same rows. `better` goes by the loss, and needs both to have the same.

    `groups` counts the groups, or else the stretches of time, that the intervals rest on.
    """

    rows: int
    groups: int | None = None
    differences: dict[str, Difference]
    better: Side | None = None
    verdict: str
    warnings: list[str] = []
