"""What an import asks for."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from promise.contract.fields import Count, DatasetName, Request, Seed

Format = Literal["csv", "tsv", "text", "libsvm", "parquet", "xlsx", "jsonl", "npy", "npz", "zarr"]


class Simulation(Request):
    shape: Literal["higgs", "susy"] = "higgs"
    rows: Count = Field(description="Training and test rows together")
    seed: Seed = 0


class ImportOptions(Request):
    """How to read a file. A column is given by its name or its zero-based index."""

    format: Format | None = None
    sheet: int | str | None = Field(
        None, description="A workbook's sheet, by name or index; by default the first with a table"
    )
    label: int | str | None = None
    weight: int | str | None = None
    exposure: int | str | None = Field(
        None, description="A column of positive numbers whose log is added to the margin"
    )
    offset: int | str | None = Field(None, description="A column that is added to the margin")
    group: int | str | None = Field(
        None, description="A column, never an input, whose groups are each kept on one side"
    )
    time: int | str | None = Field(
        None, description="A column of times or numbers; the model is judged on later rows"
    )
    drop: list[int | str] = []
    categorical: list[int | str] = Field([], description="Columns whose cells are only codes")
    text: list[int | str] = Field([], description="Columns of free text, which every job uses")
    positive: bool | int | float | str | None = Field(None, description="The positive class")
    day_first: bool | None = Field(None, description="Whether 01/02/2024 is the first of February")
    test_fraction: Annotated[float, Field(ge=0, lt=1)] | None = None
    test_rows: Annotated[int, Field(ge=0, le=2**40)] | None = None
    test_source: str | None = None
    header: bool | None = Field(None, description="Whether a text table's first row is names")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark of a text table")
    encoding: Annotated[str, Field(max_length=40)] | None = Field(
        None, description="The code page of text that is not Unicode, such as cp1251"
    )

    @property
    def named_columns(self) -> list[int | str | None]:
        single = [self.label, self.weight, self.exposure, self.offset, self.group, self.time]
        return [*single, *self.drop, *self.categorical, *self.text]

    @model_validator(mode="after")
    def _one_way_to_split(self) -> Self:
        ways = (self.test_fraction, self.test_rows, self.test_source)
        if sum(way is not None for way in ways) > 1:
            raise ValueError("give only one of test_fraction, test_rows and test_source")
        return self


class DatasetSpec(ImportOptions):
    name: DatasetName
    source: str | None = Field(None, description="A path, glob or URL under a data root")
    simulate: Simulation | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.source is None) == (self.simulate is None):
            raise ValueError("give exactly one of source and simulate")
        return self
