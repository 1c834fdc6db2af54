"""What a job and an import ask for. A field left as None is chosen for the user."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

LossKind = Literal["logistic", "squared"]
ScalingKind = Literal["standard", "unit_rows", "none"]
FeatureKind = Literal["linear", "fourier", "relu"]
OptimizerKind = Literal["sgd", "saga", "svrg", "katyusha"]
PreconditionerKind = Literal["nyssn", "ssn", "sassn_c", "sassn_r", "diagssn", "none"]

DatasetName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$")]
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


class Simulation(Request):
    shape: Literal["higgs", "susy"] = "higgs"
    rows: Count = Field(description="Training and test rows together")
    seed: Seed = 0


class ImportOptions(Request):
    """How to read a file. A column is given by its name or its zero-based index."""

    format: Literal["csv", "tsv", "text", "libsvm", "parquet", "npy", "npz", "zarr"] | None = None
    label: int | str | None = None
    weight: int | str | None = None
    drop: list[int | str] = []
    test_fraction: Annotated[float, Field(ge=0, lt=1)] | None = None
    test_rows: Annotated[int, Field(ge=0, le=2**40)] | None = None
    test_source: str | None = None
    header: bool | None = Field(None, description="Whether a text table's first row is names")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark of a text table")
    encoding: Annotated[str, Field(max_length=40)] | None = Field(
        None, description="The code page of text that is not Unicode, such as cp1251"
    )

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
