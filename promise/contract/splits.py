"""How a dataset's test rows were chosen."""

from typing import Literal

from pydantic import BaseModel, Field


class SplitMethod(BaseModel):
    """`group` and `time` name the columns that govern validation, and the test rows if `chosen`."""

    chosen: Literal["random", "group", "time", "time_and_group", "test_rows", "test_source"]
    group: str | None = None
    time: str | None = None
    copies: int = Field(0, description="Rows that repeat an earlier row, and were kept with it")
    set_aside: int = Field(0, description="Rows that could neither train nor test without a leak")
