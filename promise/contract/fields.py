"""What all requests share."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$"
DatasetName = Annotated[str, Field(pattern=NAME_PATTERN)]
Count = Annotated[int, Field(ge=1, le=2**40)]
Seed = Annotated[int, Field(ge=0, lt=2**53)]


def _moderate(value: float) -> float:
    if value and not 1e-100 <= value <= 1e100:
        raise ValueError("must lie between 1e-100 and 1e100")
    return value


Positive = Annotated[float, Field(gt=0), AfterValidator(_moderate)]
NotNegative = Annotated[float, Field(ge=0), AfterValidator(_moderate)]


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
