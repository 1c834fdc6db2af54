"""What a scoring asks for."""

from typing import Annotated, Any, Literal

from pydantic import Field

from promise.contract.fields import DatasetName, Request

ScoringId = DatasetName


class ScoringOptions(Request):
    job: Annotated[str, Field(max_length=100)] = Field(description="The job whose model predicts")
    keep: list[int | str] = Field(
        [], max_length=1000, description="Columns to copy as written, by name or zero-based index"
    )
    format: Literal["csv", "parquet"] = Field("csv", description="Of the file of predictions")


class ScoringSpec(ScoringOptions):
    source: str = Field(description="A path, glob or URL under a data root")


class PredictRequest(Request):
    rows: list[list[Any]] = Field(
        min_length=1,
        fail_fast=True,
        description="Each row's cells, in the dataset's column order and without the label",
    )
