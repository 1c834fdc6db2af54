"""What a job asks for. A field left as None is chosen for the user."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator

from promise.contract.fields import Count, DatasetName, NotNegative, Positive, Request, Seed
from promise.contract.kinds import (
    FeatureKind,
    LossKind,
    OptimizerKind,
    PreconditionerKind,
    ScalingKind,
)

MOST_PENALTIES = 32
MOST_REGIONS = 1024
MOST_QUANTILES = 32

Penalty = (
    NotNegative
    | Annotated[list[NotNegative], Field(min_length=1, max_length=MOST_PENALTIES)]
    | Literal["auto"]
)
Level = Annotated[float, Field(gt=0, lt=1)]


class FeatureSpec(Request):
    kind: FeatureKind = "linear"
    count: Count | None = Field(None, description="Features to make from each row")
    bandwidth: Positive | None = Field(None, description="sigma in exp(-|x-x'|^2 / 2 sigma^2)")
    regions: Annotated[int, Field(ge=1, le=MOST_REGIONS)] | None = Field(
        None, description="Parts of the table with learned features of their own; 1 for none"
    )


class OptimizerSpec(Request):
    kind: OptimizerKind | None = None
    batch_size: Count | None = None
    learning_rate: Positive | None = Field(
        None, description="A fixed step; without it, each preconditioner refresh estimates one"
    )
    average: bool | None = Field(None, description="Report each epoch's tail average")


class PreconditionerSpec(Request):
    kind: PreconditionerKind | None = None
    rank: Count | None = None
    rho: Positive | None = None
    hessian_batch_size: Count | None = None
    update_every: Annotated[int, Field(ge=0, le=2**40)] | None = Field(
        None, description="Steps between refreshes; 0 builds it once"
    )


class Costs(Request):
    false_negative: Positive = Field(1.0, description="Of missing a positive row")
    false_positive: Positive = Field(1.0, description="Of predicting a negative row as positive")


class TrainingSpec(Request):
    """How to train, whatever the rows' origin."""

    preset: Literal["auto", "paper"] = "auto"
    loss: LossKind | None = None
    power: Annotated[float, Field(ge=1, le=2)] | None = Field(
        None, description="Of the tweedie loss, whose variance is the mean to this power"
    )
    l2: Penalty | None = Field(
        None, description="nu in mean loss + nu/2 |w|^2, or several to choose among"
    )
    l1: Penalty | None = Field(
        None, description="For linear features: adds l1 * sum(abs(coef)). l2 is then 0 unless given"
    )
    class_weight: Literal["balanced"] | dict[str, NotNegative] | None = Field(
        None, description="A factor on the weight of each label's rows"
    )
    costs: Costs | None = Field(
        None, description="For two classes: validation rows choose a threshold for the model"
    )
    quantiles: Annotated[list[Level], Field(min_length=1, max_length=MOST_QUANTILES)] | None = (
        Field(None, description="For amounts and counts: levels to predict, such as 0.1 and 0.9")
    )
    monotone: dict[str, Literal[1, 0, -1]] | None = Field(
        None, description="By column: 1 if predictions may only rise with it, -1 if only fall"
    )
    intercept: bool | None = None
    scaling: ScalingKind | None = None
    features: FeatureSpec = Field(FeatureSpec(), description="An object, or just its kind")
    optimizer: OptimizerSpec = OptimizerSpec()
    preconditioner: PreconditionerSpec = PreconditionerSpec()
    epochs: Annotated[int, Field(ge=1, le=10**9)] | None = None
    tolerance: NotNegative | None = Field(
        None, description="Stop when the scaled gradient norm is this small; 0 never stops"
    )
    max_seconds: Positive | None = None
    seed: Seed = 0

    @field_validator("features", mode="before", json_schema_input_type=FeatureSpec | FeatureKind)
    @classmethod
    def _bare_kind(cls, features: Any) -> Any:
        return {"kind": features} if isinstance(features, str) else features

    @field_validator("monotone", mode="before")
    @classmethod
    def _signs(cls, signs: Any) -> Any:
        if not isinstance(signs, dict):
            return signs
        return {name: _SIGNS.get(str(sign).strip(), sign) for name, sign in signs.items()}

    @field_validator("quantiles")
    @classmethod
    def _in_order(cls, levels: list[float] | None) -> list[float] | None:
        return levels and sorted(set(levels))

    @field_validator("l1", "l2", "class_weight", "quantiles", "monotone", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, check: ValidatorFunctionWrapHandler, info: Any) -> Any:
        """pydantic would give an error for each form that the field may take."""
        if isinstance(value, dict):  # JSON's keys are text, but a label need not be.
            value = {_as_key(label): factor for label, factor in value.items()}
        try:
            return check(value)
        except ValidationError:
            raise ValueError(_FORMS[info.field_name]) from None


class JobSpec(TrainingSpec):
    dataset: DatasetName
    name: Annotated[str, Field(max_length=200)] | None = None
    priority: Annotated[int, Field(ge=-(10**9), le=10**9)] = Field(
        0, description="Among a server's queued jobs, higher starts sooner"
    )


_SIGNS = {"+": 1, "+1": 1, "1": 1, "0": 0, "-": -1, "-1": -1}
_PENALTY_FORMS = (
    "must be 0 or a finite number between 1e-100 and 1e100, a list of up to "
    f'{MOST_PENALTIES} such numbers, or "auto"'
)
_FORMS = {
    "monotone": "must give columns a sign each: 1 (or +) to rise, -1 (or -) to fall",
    "quantiles": f"must list up to {MOST_QUANTILES} numbers between 0 and 1, such as 0.1, 0.5, 0.9",
    "l1": _PENALTY_FORMS,
    "l2": _PENALTY_FORMS,
    "class_weight": 'must be "balanced", or give labels a factor of 0 or more each',
}


def _as_key(label: object) -> str:
    return str(label).lower() if isinstance(label, bool) else str(label)
