"""What the classifier and the regressor share: parameters, fitting and encoding."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import (
    Tags,
    check_array,
    check_consistent_length,
    check_random_state,
    check_X_y,
)
from sklearn.utils.validation import check_is_fitted, validate_data

from promise.columns.raw_rows import frame_titles, is_frame
from promise.contract.jobs import TrainingSpec
from promise.contract.monitoring import Drift
from promise.contract.records import Label, PathPoint
from promise.contract.reports import Report
from promise.contract.validation import validated
from promise.encoding.frames import coded_frame, needs_coding
from promise.encoding.schema import Schema
from promise.encoding.text_inputs import left_out_text
from promise.estimator_inputs import (
    Given,
    SplitColumns,
    as_matrix,
    as_table,
    by_input_name,
    per_row,
    text_columns,
    without_column,
)
from promise.fitting.backend import ComputeBackend
from promise.fitting.job import train
from promise.fitting.penalty_search import has_candidates
from promise.model.fitted import Model
from promise.model.reasons import Encoded, cells_of
from promise.model.report.given import report_on_rows
from promise.model.report.segment_columns import RawSegments
from promise.oracle.weights import Weights
from promise.planning.resolve import plain_schema
from promise.rows.blocks import Array, Matrix, Rows
from promise.rows.memory_source import MemorySource
from promise.training.observer import Observer

# A kind by name, or the object that a job request has in that place.
Choice = str | Mapping[str, Any] | None

_INPUT: dict[str, Any] = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}
_PARAMETERS = {
    "intercept": "fit_intercept",
    "epochs": "max_iter",
    "tolerance": "tol",
    "seed": "random_state",
}


@dataclass(repr=False, eq=False)
class Estimator(BaseEstimator):
    l2: float | Sequence[float] | str | None = None
    _: KW_ONLY
    l1: float | Sequence[float] | str | None = None
    monotone: Mapping[Any, int] | None = None
    features: Choice = "linear"
    text: Sequence[str | int] | None = None
    scaling: str | None = None
    fit_intercept: bool = True
    optimizer: Choice = None
    preconditioner: Choice = None
    max_iter: int = 100
    tol: float = 1e-6
    warm_start: bool = False
    random_state: int | np.random.RandomState | None = 0

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        if outcome := state.pop("_outcome", None):  # as version 0.1 kept it
            resolved = outcome.resolved
            state |= {"_model": outcome.model, "_seed": resolved.seed}
            state |= {"l2_": resolved.l2, "path_": []}
        super().__setstate__(state)

    def _spec(self, **fields: Any) -> TrainingSpec:
        fields |= {field: getattr(self, name) for field, name in _PARAMETERS.items()}
        if not isinstance(self.random_state, Integral):
            fields["seed"] = check_random_state(self.random_state).randint(2**31 - 1)
        for name in ("features", "optimizer", "preconditioner"):
            choice = getattr(self, name)
            fields[name] = {"kind": choice} if isinstance(choice, str) else choice or {}
        fields["monotone"] = self.monotone
        fields["l1"] = np.asarray(self.l1).tolist()
        fields |= {"l2": np.asarray(self.l2).tolist(), "scaling": self.scaling}
        return validated(TrainingSpec, fields, _PARAMETERS)

    @property
    def coef_names_(self) -> list[str]:
        """For a linear model: `age`, `age is missing`, `colour=red` and so on."""
        return self._named_model().schema.names

    def to_onnx(self) -> bytes:
        """The model as the content of an ONNX file, with an input for each column."""
        from promise.model.export.build import to_onnx

        return to_onnx(self._named_model())

    def drift(self, X: ArrayLike) -> Drift:
        """How each column of `X` differs from the rows that the estimator was fitted on."""
        return self._named_model().drift(as_table(X))

    def contributions(self, X: ArrayLike, offset: ArrayLike | None = None) -> dict[str, Array]:
        """`base` and `contribution_COLUMN`, which sum to the margin. `base` holds any offset."""
        return self._explained(X, offset, contributions=True)

    def reasons(self, X: ArrayLike, count: int = 3) -> dict[str, Array]:
        """`reason_1`, `reason_1_value`, `reason_1_contribution` and so on, largest first."""
        return self._explained(X, None, reasons=count)

    def _explained(self, X: ArrayLike, offset: Any, **options: Any) -> dict[str, Array]:
        x, model = self._encoded(X := as_table(X)), self._named_model()
        # The renamed copy shares the model's explainer, which takes a while to make.
        vars(model)["explainer"] = self._model.explainer
        cells = cells_of(model.schema, without_column(X, model.schema.group_name))
        return model.explained(Encoded(x, per_row(offset, x.shape[0], "offset")), cells, **options)

    def _named_model(self) -> Model:
        """With the names and labels that scikit-learn keeps on the estimator."""
        check_is_fitted(self, "coef_")
        schema = self._model.schema
        if schema.input_names is None and hasattr(self, "feature_names_in_"):
            schema = replace(schema, input_names=list(self.feature_names_in_))
        if hasattr(self, "classes_"):
            labels = [c if isinstance(c, Label) else str(c) for c in self.classes_.tolist()]
            schema = replace(schema, classes=labels)
        return replace(self._model, schema=schema)

    def _report(self, given: Given, y: Any, split: SplitColumns, by: Mapping[str, Any]) -> Report:
        x = self._encoded(given.X)
        labels = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y").ravel()
        check_consistent_length(x, labels)
        rows = split.added_to(Rows(x, labels, given.weight, given.offset), given)
        model, name = self._named_model(), split.time_name
        names = model.schema.input_names or []
        schema = replace(model.schema, time=names.index(name) if name in names else None)
        rows = (segments := RawSegments(schema)).added_to(rows, by)
        return report_on_rows(replace(model, schema=schema), lambda: [rows], by=segments.columns)

    def _report_split(self, X: ArrayLike, groups: Any, time: Any) -> SplitColumns:
        """By default, the columns that `fit` was given by name."""
        schema, X = self._named_model().schema, as_table(X)
        titles = frame_titles(X) if is_frame(X) else []
        if groups is None and schema.group_name in titles:
            groups = schema.group_name
        if time is None and schema.time is not None and schema.name(schema.time) in titles:
            time = schema.name(schema.time)
        return SplitColumns.of(X, groups, time)

    def _table(
        self, given: Given, **checks: Any
    ) -> tuple[Matrix, Array, Schema | None, pa.Table | None]:
        """Plain numbers need no schema."""
        X, y = given.X, given.y
        if not ((named := text_columns(X, self.text)) or needs_coding(X)):
            x, labels = validate_data(self, X, y, **checks, **_INPUT)
            return as_matrix(x), labels, None, None
        validate_data(self, X, y, skip_check_array=True)
        schema, codes, text = coded_frame(
            X, lambda text: warnings.warn(text, stacklevel=5), given.rows, named
        )
        x, labels = check_X_y(codes, y, ensure_all_finite="allow-nan", **checks)
        return x, labels, schema, text

    def _train(
        self, spec: TrainingSpec, rows: Rows, schema: Schema | None, split: SplitColumns
    ) -> Weights:
        """Fit the model; return its weights, in the input's units if it is linear."""
        last: Model | None = getattr(self, "_model", None) if self.warm_start else None
        if last and not isinstance(self.random_state, Integral):
            # A fresh seed would draw other features than the last solution belongs to.
            spec = spec.model_copy(update={"seed": self._seed})
        notes, source = _Notes(), _source(spec, rows)
        summary = source.summary
        if (
            spec.l2 is None
            and not spec.l1
            and rows.weight is not None
            and spec.features.kind not in ("learned", "trees")
        ):
            # To scikit-learn a weight of 2 is two rows, while a job's weights have no unit.
            spec = spec.model_copy(update={"l2": 1 / summary.total_weight})
        plain = plain_schema(summary)
        means = None if summary.sparse else summary.mean.tolist()
        schema = replace(schema or plain, classes=plain.classes, means=means)
        names = schema.input_names or list(getattr(self, "feature_names_in_", ()))
        time = names.index(split.time_name) if split.time_name in names else None
        schema = replace(schema, time=time, group_name=split.group_name)
        if spec.monotone:
            spec = spec.model_copy(update={"monotone": by_input_name(spec.monotone, names, schema)})
        outcome = train(spec, ComputeBackend(source, schema), notes, warm_start=last)
        self._model: Model = outcome.model
        if left_out := left_out_text(schema, outcome.model.schema):
            notes.warnings.remove(left_out)
            warnings.warn(left_out, stacklevel=3)
        self._seed: int = spec.seed
        self.n_iter_, self.l2_ = round(outcome.result.epoch), outcome.plan.penalties[0]
        self.l1_ = outcome.plan.l1[0] if outcome.plan.l1 else 0.0
        self.path_ = [point.model_dump(exclude_none=True) for point in notes.path]
        if notes.warnings and outcome.stop_reason != "converged":
            limits = f"(max_iter={self.max_iter}, tol={self.tol})"
            warnings.warn(" ".join([*notes.warnings, limits]), ConvergenceWarning, stacklevel=3)
        elif self.l1_ and not outcome.model.coef.any():
            warnings.warn(notes.warnings[-1], stacklevel=3)
        model = outcome.model
        return model.in_input_units() if model.features.is_identity else model.weights

    def _margins(self, X: ArrayLike, offset: ArrayLike | None = None) -> Array:
        x = self._encoded(X)
        return self._model.margins(x, per_row(offset, x.shape[0], "offset"))

    def _encoded(self, X: ArrayLike) -> Matrix:
        check_is_fitted(self, "coef_")
        schema = self._model.schema
        X = without_column(as_table(X), schema.group_name)
        special = (
            schema.categories or schema.times or schema.texts or schema.ignored or schema.empty
        )
        if special or schema.input_names or needs_coding(X):
            validate_data(self, X, reset=False, skip_check_array=True)
            return schema.encode(X)
        return schema.matrix(as_matrix(validate_data(self, X, reset=False, **_INPUT)))


def _source(spec: TrainingSpec, rows: Rows) -> MemorySource:
    """Copies are looked for only where rows may come to judge one another."""
    validates = spec.features.kind != "linear" or any(map(has_candidates, (spec.l1, spec.l2)))
    if not (validates or spec.costs or spec.quantiles) and rows.time is None:
        return MemorySource(replace(rows, group=None), seed=spec.seed)
    remarks: list[str] = []
    source = MemorySource.with_policy(rows, spec.seed, remarks.append)
    for remark in remarks:
        warnings.warn(remark, stacklevel=4)
    return source


class _Notes(Observer):
    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.path: list[PathPoint] = []

    def warning(self, message: str) -> None:
        self.warnings.append(message)

    def searched(self, path: list[PathPoint]) -> None:
        self.path = path
