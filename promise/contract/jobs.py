"""What a job asks for. A field left as None is chosen for the user."""

from typing import Annotated, Literal

from pydantic import Field

from promise.contract.fields import Count, DatasetName, NotNegative, Positive, Request, Seed

LossKind = Literal["logistic", "squared"]
ScalingKind = Literal["standard", "unit_rows", "none"]
FeatureKind = Literal["linear", "fourier", "relu"]
OptimizerKind = Literal["sgd", "saga", "svrg", "katyusha"]
PreconditionerKind = Literal["nyssn", "ssn", "sassn_c", "sassn_r", "diagssn", "none"]


class FeatureSpec(Request):
    kind: FeatureKind = "linear"
    count: Count | None = Field(None, description="Random features to make from each row")
    bandwidth: Positive | None = Field(None, description="sigma in exp(-|x-x'|^2 / 2 sigma^2)")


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


class TrainingSpec(Request):
    """How to train, whatever the rows' origin."""

    preset: Literal["auto", "paper"] = "auto"
    loss: LossKind | None = None
    l2: NotNegative | None = Field(None, description="nu in mean loss + nu/2 |w|^2")
    intercept: bool | None = None
    scaling: ScalingKind | None = None
    features: FeatureSpec = FeatureSpec()
    optimizer: OptimizerSpec = OptimizerSpec()
    preconditioner: PreconditionerSpec = PreconditionerSpec()
    epochs: Annotated[int, Field(ge=1, le=10**9)] | None = None
    tolerance: NotNegative | None = Field(
        None, description="Stop when the scaled gradient norm is this small; 0 never stops"
    )
    max_seconds: Positive | None = None
    seed: Seed = 0


class JobSpec(TrainingSpec):
    dataset: DatasetName
    name: Annotated[str, Field(max_length=200)] | None = None
