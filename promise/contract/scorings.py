"""What a scoring asks for."""

from typing import Annotated, Any, Literal

from pydantic import Field

from promise.contract.datasets import ImportOptions
from promise.contract.fields import DatasetName, Request

ScoringId = DatasetName
MOST_REASONS = 100

_AS_IMPORTED = ImportOptions.model_fields


class ReadingOptions(Request):
    """How to read a file to predict on, where it is unclear or unlike the training file."""

    sheet: Annotated[int | str | None, _AS_IMPORTED["sheet"]] = None
    day_first: Annotated[bool | None, _AS_IMPORTED["day_first"]] = None
    header: Annotated[bool | None, _AS_IMPORTED["header"]] = None
    decimal: Annotated[Literal[".", ","] | None, _AS_IMPORTED["decimal"]] = None
    encoding: Annotated[str | None, Field(max_length=40), _AS_IMPORTED["encoding"]] = None
    drop: list[int | str] = Field(
        [], max_length=1000, description="Columns that are not inputs, if matched by their order"
    )

    def as_import(self) -> ImportOptions:
        return ImportOptions(**self.model_dump(include=set(ReadingOptions.model_fields)))


class OutputOptions(Request):
    """What to give for each row."""

    threshold: Annotated[float, Field(ge=0, le=1)] | None = Field(
        None,
        description="Of two classes, predict the positive one above this probability. "
        "By default the model's, which is 0.5 unless its job had costs",
    )
    contributions: bool = Field(
        False, description="Add base and contribution_COLUMN, which sum to the margin"
    )
    reasons: Annotated[int, Field(ge=0, le=MOST_REASONS)] | None = Field(
        None, description="Add this many columns' names, values and contributions, largest first"
    )

    def outputs(self) -> "OutputOptions":
        """These fields alone."""
        return OutputOptions(**{name: getattr(self, name) for name in OutputOptions.model_fields})


class ScoringOptions(OutputOptions, ReadingOptions):
    job: Annotated[str, Field(max_length=100)] = Field(description="The job whose model predicts")
    keep: list[int | str] = Field(
        [], max_length=1000, description="Columns to copy as written, by name or zero-based index"
    )
    format: Literal["csv", "parquet"] = Field("csv", description="Of the file of predictions")


class ScoringSpec(ScoringOptions):
    source: str = Field(description="A path, glob or URL under a data root")


class PredictRequest(OutputOptions):
    rows: list[list[Any] | dict[str, Any]] = Field(
        min_length=1,
        fail_fast=True,
        description="Each row is an object of named cells, or a list of cells in the dataset's "
        "column order and without the label",
    )
    day_first: Annotated[bool | None, _AS_IMPORTED["day_first"]] = None
