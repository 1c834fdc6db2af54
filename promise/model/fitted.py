"""A trained model and its file."""

import io
import os
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, BinaryIO

import numpy as np

from promise.columns.cells import counted
from promise.contract.errors import InputError
from promise.contract.monitoring import Drift, TrainingRecord
from promise.contract.records import Job, Label, Point
from promise.contract.scorings import OutputOptions
from promise.contract.validation import validated
from promise.encoding.reduction import Reduction
from promise.encoding.scalings import SCALINGS
from promise.encoding.scalings.base import Scaling
from promise.encoding.schema import Schema
from promise.features import FEATURE_MAPS
from promise.features.base import FeatureMap
from promise.features.base_model import BaseModel
from promise.files import atomic_write, pack_archive, read_archive
from promise.losses import LOSSES
from promise.losses.base import Loss
from promise.model.contributions import Explainer, ReducedExplainer
from promise.model.drift.monitor import DriftMonitor
from promise.model.drift.profile import Profile
from promise.model.quantiles import Quantiles
from promise.model.reasons import Cells, Encoded, Explanation, encoded_rows
from promise.oracle.weights import Weights
from promise.rows.blocks import Array, Matrix

FORMAT_VERSION = 3
_BLOCK_VALUES = 2**22


@dataclass(frozen=True, repr=False)
class Model:
    """margins = features(scaling(x)) . coef + intercept + base_model(x) + offset.

    With a `reduction`, x is what that makes of the schema's matrix.
    """

    loss_function: Loss
    weights: Weights
    scaling: Scaling
    features: FeatureMap
    schema: Schema
    base_model: BaseModel | None = None
    profile: Profile | None = None
    training: TrainingRecord | None = None
    # The probability above which the positive class is predicted, if a job's costs chose one.
    threshold: float | None = None
    quantiles: Quantiles | None = None
    reduction: Reduction | None = None

    def __repr__(self) -> str:
        made = counted(self.features.count, f"{self.features.kind} feature")
        if self.base_model and self.features.count == 1:
            made = counted(len(self.base_model.forest.roots), "boosted tree")
        return f"<Model: {self.loss} loss, {made}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """As its file, which names no class and holds nothing that depends on the machine."""
        return load_model, (io.BytesIO(self.to_bytes()),)

    @property
    def loss(self) -> str:
        return self.loss_function.kind

    @property
    def coef(self) -> Array:
        """(features,), or (classes, features) for more than two classes."""
        return self.weights.coef if self._has_columns else self.weights.coef[0]

    @property
    def intercept(self) -> float | Array:
        return self.weights.intercept if self._has_columns else float(self.weights.intercept[0])

    @property
    def classes(self) -> list[Label] | None:
        """Of two, the negative one first; None for a regression."""
        return self.schema.classes if self.loss_function.classifies else None

    def decision_function(self, rows: Any, *, day_first: bool | None = None) -> Array:
        """A margin for each row, or with more than two classes one for each row and class.

        `day_first` says how to read a date such as 01/02/2024, if not as in training.
        """
        return self.margins(*self.schema.inputs_of(rows, day_first=day_first))

    def predict(
        self, rows: Any, *, day_first: bool | None = None, threshold: float | None = None
    ) -> Array:
        """Labels as the training file spelled them, or numbers for a regression."""
        self.check_threshold(threshold)
        return self.predictions_from(self.decision_function(rows, day_first=day_first), threshold)

    def predict_proba(self, rows: Any, *, day_first: bool | None = None) -> Array:
        """Each row's probability of the positive class, or of each of more than two `classes`."""
        return self.probabilities_from(self.decision_function(rows, day_first=day_first))

    def predict_quantiles(self, rows: Any, *, day_first: bool | None = None) -> Array:
        """(rows, quantiles), in rising order of the levels that the job asked for."""
        return self.quantiles_of(*self.schema.inputs_of(rows, day_first=day_first))

    def quantiles_of(self, x: Matrix, offset: Array | None = None) -> Array:
        if not self.quantiles:
            raise InputError("This model was trained without quantiles.", field="quantiles")
        return self.quantiles.predict(self.reduced(x), self.margins(x, offset))

    def contributions(self, rows: Any, *, day_first: bool | None = None) -> dict[str, Array]:
        """`base` and `contribution_COLUMN`, which sum to the margin (of the predicted class)."""
        encoded = encoded_rows(self.schema, rows, warnings.warn, day_first)
        return self.explained(*encoded, contributions=True)

    def reasons(
        self, rows: Any, count: int = 3, *, day_first: bool | None = None
    ) -> dict[str, Array]:
        """`reason_1`, `reason_1_value`, `reason_1_contribution` and so on, largest first."""
        encoded = encoded_rows(self.schema, rows, warnings.warn, day_first)
        return self.explained(*encoded, reasons=count)

    def explained(self, rows: Encoded, cells: Cells, **options: Any) -> dict[str, Array]:
        explanation = Explanation(self.schema, validated(OutputOptions, options))
        numbers = explanation.numbers(self.explainer, rows, self.margins(rows.x, rows.offset))
        return explanation.columns(numbers, cells)

    @cached_property
    def explainer(self) -> Explainer:
        parts = self.schema, self.scaling, self.features, self.weights, self.base_model
        return ReducedExplainer(self.reduction, *parts) if self.reduction else Explainer(*parts)

    def drift(self, rows: Any, *, day_first: bool | None = None) -> Drift:
        """How each column of `rows` differs from the training rows."""
        monitor = self.monitor()
        monitor.require_profile()
        self.schema.inputs_of(rows, lambda _: None, day_first, monitor.add)
        return monitor.drift()

    def monitor(self) -> DriftMonitor:
        return DriftMonitor(self.schema, self.profile, self.training)

    def made_by(self, job: Job, result: Point) -> "Model":
        """Training leaves this out, since neither the clock nor test rows may shape its model."""
        return replace(self, training=TrainingRecord.of(job, result))

    def reduced(self, x: Matrix) -> Matrix:
        return self.reduction.apply(x) if self.reduction else x

    def margins(self, x: Matrix, offset: Array | None = None) -> Array:
        coef, intercept = self.weights
        margins = np.empty((x.shape[0], len(coef)))
        whole = self.scaling.keeps_sparse(x)
        height = max(1, x.shape[0] if whole else _BLOCK_VALUES // max(len(self.scaling.shift), 1))
        for start in range(0, x.shape[0], height):
            rows = slice(start, start + height)
            base = intercept[None, :] if offset is None else offset[rows, None] + intercept
            with np.errstate(over="ignore", invalid="ignore"):
                block = self.reduced(x[rows])
                base = base + self.base_model.margins(block) if self.base_model else base
                margins[rows] = self.features.margins(self.scaling.apply(block), coef, base)
        if not (finite := np.isfinite(margins).all(axis=1)).all():
            row = int(np.argmin(finite)) + 1
            raise InputError(f"Row {row} has values too large to predict from.", field="rows")
        return margins if self._has_columns else margins[:, 0]

    def check_threshold(self, threshold: float | None) -> None:
        if threshold is None:
            return
        validated(OutputOptions, {"threshold": threshold})
        if not self.loss_function.classifies or self._has_columns:
            has = f"has {len(self.weights.coef)}" if self._has_columns else "predicts amounts"
            message = f"threshold: this needs two classes, but the model {has}."
            raise InputError(message, field="threshold")

    def predicted_places(self, margins: Array, threshold: float | None = None) -> Array:
        """Among the classes; or amounts, for a regression."""
        threshold = self.threshold if threshold is None else threshold
        if threshold is None:
            return self.loss_function.predictions(margins)
        return (self.probabilities_from(margins) > threshold).astype(np.intp)

    def predictions_from(self, margins: Array, threshold: float | None = None) -> Array:
        predictions = self.predicted_places(margins, threshold)
        return predictions if self.classes is None else np.asarray(self.classes)[predictions]

    def probabilities_from(self, margins: Array) -> Array:
        return self.loss_function.probabilities(margins)

    def in_input_units(self) -> Weights:
        """A linear model's weights with the standard scaling folded in."""
        coef = self.weights.coef * self.scaling.scale
        return Weights(coef, self.weights.intercept - coef @ self.scaling.shift)

    def save(self, path: str | os.PathLike[str]) -> None:
        with atomic_write(path) as file:
            self._write(file)

    def to_bytes(self) -> bytes:
        self._write(file := io.BytesIO())
        return file.getvalue()

    def _write(self, file: BinaryIO) -> None:
        metadata = {
            **self.loss_function.saved(),
            "scaling": self.scaling.kind,
            "features": self.features.kind,
            "schema": self.schema.to_json(),
        }
        if self.training:
            metadata["training"] = self.training.model_dump(mode="json")
        if self.threshold is not None:
            metadata["threshold"] = self.threshold
        arrays = {"coef": self.coef, "intercept": self.intercept}
        arrays |= self.scaling.arrays() | self.features.arrays()
        arrays |= self.base_model.arrays() if self.base_model else {}
        arrays |= self.reduction.arrays() if self.reduction else {}
        arrays |= {"profile": self.profile.packed()} if self.profile else {}
        if self.quantiles:
            metadata["quantiles"] = self.quantiles.saved()
            arrays |= self.quantiles.arrays()
        pack_archive(file, "model", FORMAT_VERSION, metadata, arrays)

    @property
    def _has_columns(self) -> bool:
        return self.loss_function.outputs > 1


def load_model(path: str | os.PathLike[str] | BinaryIO) -> Model:
    """Open a model file, which holds arrays and JSON and never runs code."""
    metadata, arrays = read_archive(path, "model", FORMAT_VERSION)
    try:
        return model_from(metadata, arrays)
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"The model {path} is damaged: {error}.", code="damaged_file") from error


def model_from(metadata: dict[str, Any], arrays: dict[str, Array]) -> Model:
    coef, intercept = np.atleast_2d(arrays["coef"]), np.atleast_1d(arrays["intercept"])
    features = FEATURE_MAPS[metadata["features"]].restored(arrays)
    if coef.shape != (*intercept.shape, features.size):
        raise ValueError("its arrays do not fit together")
    return Model(
        loss_function=LOSSES[metadata["loss"]].restored(metadata, len(coef)),
        weights=Weights(coef, intercept),
        scaling=SCALINGS[metadata["scaling"]].restored(arrays),
        features=features,
        schema=Schema.from_json(metadata["schema"]),
        base_model=BaseModel.restored(arrays, len(coef)) if "guide_level" in arrays else None,
        reduction=Reduction.restored(arrays),
        profile=Profile.unpacked(arrays["profile"]) if "profile" in arrays else None,
        training=TrainingRecord(**metadata["training"]) if "training" in metadata else None,
        quantiles=Quantiles.restored(metadata, arrays) if "quantiles" in metadata else None,
        threshold=float(metadata["threshold"]) if "threshold" in metadata else None,
    )


# Pickles name this function, so they must do so by its public name.
load_model.__module__ = "promise"
