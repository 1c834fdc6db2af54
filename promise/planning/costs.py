"""What a problem costs, from its sizes alone. Work is counted in float32 multiply-adds."""

from dataclasses import dataclass

import numpy as np

from promise.features import FEATURE_MAPS
from promise.features.base import FeatureMap, FeaturePlan
from promise.planning.plan import Plan, PreconditionerPlan
from promise.planning.step_timing import StepTiming
from promise.preconditioners.ssn import couples_classes
from promise.rows.summary import Summary

# Gathering, scaling and two memory-bound products cost a stored value about this many.
_WORK_PER_VALUE = 150
_WORK_PER_MARGIN = 600
_WORK_PER_SPARSE_PRODUCT = 200
_WORK_PER_BYTE_READ = 3
_WORK_PER_WEIGHT = 600
# A symmetric eigendecomposition, and a Cholesky factor, for each cube of the side.
_EIGEN_WORK, _CHOLESKY_WORK = 8, 0.5
# A step's overheads, from `python -m benchmarks --only steps`: about 4 ms, 1 ms and 45 ns on a
# core that does 3e10 multiply-adds a second.
ROUND_TRIP_WORK = 1.2e8
_MESSAGE_WORK = 3e7
_TABLE_WORK = 1400
_TABLES = {"sgd": 0, "saga": 2, "svrg": 3, "katyusha": 3, "newton": 0}


@dataclass(frozen=True)
class Workload:
    """A row has `features` of them, and `outputs` margins for each of the `candidates`."""

    rows: int
    inputs: int
    values_per_row: float
    sparse: bool
    feature_map: type[FeatureMap]
    features: int
    regions: int = 1
    outputs: int = 1
    candidates: int = 1

    @classmethod
    def of(
        cls, features: FeaturePlan, summary: Summary, outputs: int = 1, candidates: int = 1
    ) -> "Workload":
        feature_map = FEATURE_MAPS[features.kind]
        return cls(
            rows=summary.rows,
            inputs=summary.columns,
            values_per_row=max(1.0, summary.nonzeros / summary.rows),
            sparse=summary.sparse and feature_map.is_identity,
            feature_map=feature_map,
            features=features.count,
            regions=features.regions,
            outputs=outputs,
            candidates=candidates,
        )

    @classmethod
    def of_plan(cls, plan: Plan, summary: Summary) -> "Workload":
        return cls.of(plan.features, summary, plan.loss.outputs, len(plan.penalties))

    @property
    def columns(self) -> int:
        return self.outputs * self.candidates

    @property
    def weights(self) -> int:
        return self.columns * self.regions * self.features

    @property
    def coupled(self) -> bool:
        return self.regions == 1 and couples_classes(self.outputs, self.candidates, self.features)

    @property
    def itemsize(self) -> int:
        return np.dtype(self.feature_map.dtype).itemsize

    @property
    def row_work(self) -> float:
        making = self.feature_map.row_work(self.values_per_row, self.features, self.columns)
        margins = _WORK_PER_MARGIN * (self.columns - 1)
        return making + margins + _WORK_PER_VALUE * (self.values_per_row + 10)

    @property
    def epoch_work(self) -> float:
        return self.rows * self.row_work

    def build_work(self, options: PreconditionerPlan) -> float:
        """float64 arithmetic counts twice."""
        p, rows, rank = self.features, options.hessian_batch_size, options.rank
        work = 6 * rows * self.row_work + 6 * p * rank**2 + 20 * rank**3
        width = _WORK_PER_SPARSE_PRODUCT / 10 * self.values_per_row if self.sparse else p
        if options.kind == "nyssn":
            return work + rows * width * rank * self.itemsize / 2
        if options.kind != "ssn":
            return work
        if self.regions > 1:
            return work + rows * p**2 / 2 + _EIGEN_WORK * self.regions * p**3
        if self.coupled:
            side = self.outputs * p
            return work + self.candidates * (rows * side**2 + _CHOLESKY_WORK * side**3)
        factoring = (_EIGEN_WORK if self.columns > 1 else _CHOLESKY_WORK) * min(p, rows) ** 3
        if p <= rows:
            products = _WORK_PER_SPARSE_PRODUCT * self.values_per_row**2 if self.sparse else p**2
            return work + rows * products + factoring
        overlap = min(width, _WORK_PER_SPARSE_PRODUCT if self.sparse else p)
        return work + 2 * rows**2 * overlap + factoring

    def inverse_bytes(self, options: PreconditionerPlan) -> float:
        p, rows = self.features + 1, options.hessian_batch_size
        if options.kind != "ssn":
            return (options.rank or self.columns) * self.regions * p * self.itemsize
        if self.regions > 1:
            return self.itemsize * self.regions * p**2
        if self.coupled:
            return 8 * self.candidates * (self.outputs * p) ** 2
        if p <= rows:
            return 8 * p**2
        return 8 * rows**2 + 12 * rows * self.values_per_row if self.sparse else 8 * rows * p

    def solve_work(self, options: PreconditionerPlan) -> float:
        sharers = 0 if self.coupled or options.kind == "diagssn" else self.columns - 1
        return (_WORK_PER_BYTE_READ + sharers / 2) * self.inverse_bytes(options)

    def step_timing(self, options: PreconditionerPlan) -> StepTiming:
        serial = self.solve_work(options) + _WORK_PER_WEIGHT * self.weights
        return StepTiming(ROUND_TRIP_WORK + serial, _MESSAGE_WORK, _TABLE_WORK, self.row_work)

    def preconditioner_bytes(self, options: PreconditionerPlan, workers: int) -> float:
        """At the peak of a rebuild, when the old one, the parts and float64 copies all exist."""
        held, rank = self.inverse_bytes(options), options.rank
        side = rank or min(self.features, options.hessian_batch_size)
        squares = 32 * side**2 if rank or (options.kind == "ssn" and not self.sparse) else 0
        curvatures = 32 * options.hessian_batch_size * self.columns
        widened = 0 if options.kind == "ssn" and self.regions > 1 else 16 / self.itemsize
        return held * (1 + widened + (0 if self.sparse else 2 * workers)) + squares + curvatures

    def table_bytes(self, optimizer: str) -> float:
        """With the copies that a snapshot and a checkpoint make."""
        return _TABLES[optimizer] * self.itemsize * self.rows * self.columns

    def batch_bytes(self, rows: int) -> float:
        return (80 + 40 * self.columns) * rows
