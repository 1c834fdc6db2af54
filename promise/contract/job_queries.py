"""What can be asked about jobs that exist: which to list, and how to go on."""

from typing import Annotated, Literal

from pydantic import Field

from promise.contract.fields import Request

Text = Annotated[str, Field(max_length=200)]


class JobFilter(Request):
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"] | None = None
    dataset: Text | None = None
    search: Text | None = Field(
        None, description="Words that must each be in a job's name, id, dataset or features"
    )
    sort: Literal["created", "name", "status", "seconds", "test_loss"] = "created"
    order: Literal["asc", "desc"] | None = Field(
        None, description="By default the newest come first, and otherwise the lowest"
    )


class Resumption(Request):
    epochs: int | None = Field(None, ge=1, le=10**9, description="The new total")
