"""What a problem costs, from its shape alone. Work is counted in float32 multiply-adds."""

from dataclasses import dataclass

from promise.contract.jobs import FeatureSpec, PreconditionerSpec, TrainingSpec
from promise.data.summary import Summary
from promise.planning.step_model import StepModel

# Gathering, scaling and two memory-bound products cost a stored value about this many.
_WORK_PER_VALUE = 150
_WORK_PER_SPARSE_PRODUCT = 200
_WORK_PER_BYTE_READ = 3
_WORK_PER_WEIGHT = 600
# The step model's overheads, from `python -m benchmarks --only steps`: about 4 ms, 1 ms and 45 ns
# on a core that does 3e10 multiply-adds a second.
ROUND_TRIP_WORK = 1.2e8
_MESSAGE_WORK = 3e7
_TABLE_WORK = 1400


def feature_count(spec: TrainingSpec, summary: Summary) -> int:
    return spec.features.count or summary.columns


@dataclass(frozen=True)
class Shape:
    rows: int
    columns: int
    features: int
    values_per_row: float
    random: bool
    sparse: bool

    @classmethod
    def of(cls, features: FeatureSpec, summary: Summary) -> "Shape":
        random = features.kind != "linear"
        return cls(
            rows=summary.rows,
            columns=summary.columns,
            features=features.count or summary.columns,
            values_per_row=max(1.0, summary.nonzeros / summary.rows),
            random=random,
            sparse=summary.sparse and not random,
        )

    @property
    def itemsize(self) -> int:
        return 4 if self.random else 8

    @property
    def row_work(self) -> float:
        making = (self.values_per_row + 8) * self.features if self.random else 0
        return making + _WORK_PER_VALUE * (self.values_per_row + 10)

    @property
    def epoch_work(self) -> float:
        return self.rows * self.row_work

    def build_work(self, options: PreconditionerSpec) -> float:
        """float64 arithmetic counts twice."""
        p, rows, rank = self.features, options.hessian_batch_size or 0, options.rank or 0
        work = 6 * rows * self.row_work + 6 * p * rank**2 + 20 * rank**3
        width = _WORK_PER_SPARSE_PRODUCT / 10 * self.values_per_row if self.sparse else p
        if options.kind == "nyssn":
            return work + rows * width * rank * self.itemsize / 2
        if options.kind != "ssn":
            return work
        if p <= rows:
            products = _WORK_PER_SPARSE_PRODUCT * self.values_per_row**2 if self.sparse else p**2
            return work + rows * products + p**3 / 2
        return (
            work
            + 2 * rows**2 * min(width, _WORK_PER_SPARSE_PRODUCT if self.sparse else p)
            + rows**3 / 2
        )

    def inverse_bytes(self, options: PreconditionerSpec) -> float:
        p, rows = self.features + 1, options.hessian_batch_size or 0
        if options.kind != "ssn":
            return (options.rank or 1) * p * self.itemsize
        if p <= rows:
            return 8 * p**2
        return 8 * rows**2 + 12 * rows * self.values_per_row if self.sparse else 8 * rows * p

    def solve_work(self, options: PreconditionerSpec) -> float:
        return _WORK_PER_BYTE_READ * self.inverse_bytes(options)

    def step_model(self, options: PreconditionerSpec) -> StepModel:
        serial = self.solve_work(options) + _WORK_PER_WEIGHT * self.features
        return StepModel(ROUND_TRIP_WORK + serial, _MESSAGE_WORK, _TABLE_WORK, self.row_work)

    def preconditioner_bytes(self, options: PreconditionerSpec, workers: int) -> float:
        """At the peak of a rebuild, when the old one, the parts and float64 copies all exist."""
        held, rank = self.inverse_bytes(options), options.rank or 0
        side = rank or min(self.features, options.hessian_batch_size or 0)
        squares = 32 * side**2 if rank or (options.kind == "ssn" and not self.sparse) else 0
        return held * (1 + 16 / self.itemsize + (0 if self.sparse else 2 * workers)) + squares

    def job_bytes(self, spec: TrainingSpec, workers: int) -> float:
        """For the engine and its workers together, beyond what idle processes hold."""
        tables = {"sgd": 1, "saga": 2}.get(spec.optimizer.kind or "", 3)
        frequencies = 24 * (self.columns + 1) * self.features if self.random else 0
        batch = min(self.rows, spec.optimizer.batch_size or 0)
        return (
            tables * self.itemsize * self.rows
            + 120 * batch
            + (1 + workers) * (frequencies + 128 * self.features)
            + self.preconditioner_bytes(spec.preconditioner, workers)
        )
