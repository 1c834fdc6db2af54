"""A trained model and its file."""

import os
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from scipy.special import expit

from promise.contract.errors import InputError
from promise.contract.jobs import LossKind
from promise.contract.records import Label
from promise.data.rows import Array, Matrix
from promise.data.schema import Schema
from promise.features import FeatureMap, RandomFeatures
from promise.files import read_archive, write_archive
from promise.scaling import Scaling

FORMAT_VERSION = 1
_BLOCK_VALUES = 2**22


@dataclass(frozen=True, repr=False)
class Model:
    """margin = features(scaling(schema.encode(row))) . coef + intercept."""

    loss: LossKind
    coef: Array
    intercept: float
    scaling: Scaling
    features: FeatureMap
    schema: Schema

    def __repr__(self) -> str:
        return f"<Model: {self.loss} loss, {self.features.count} {self.features.kind} features>"

    @property
    def classes(self) -> list[Label] | None:
        """The negative and the positive label; None for a regression."""
        return self.schema.classes if self.loss == "logistic" else None

    def decision_function(self, rows: Any) -> Array:
        return self.margins(self.schema.encode(rows))

    def predict(self, rows: Any) -> Array:
        """Labels as the training file spelled them, or numbers for a regression."""
        return self.predictions_from(self.decision_function(rows))

    def predict_proba(self, rows: Any) -> Array:
        """Each row's probability of the positive class."""
        return self.probabilities_from(self.decision_function(rows))

    def margins(self, x: Matrix) -> Array:
        margins = np.empty(x.shape[0])
        stays_sparse = not isinstance(x, np.ndarray) and not self.scaling.shift.any()
        height = max(1, x.shape[0] if stays_sparse else _BLOCK_VALUES // x.shape[1])
        for start in range(0, x.shape[0], height):
            with np.errstate(over="ignore", invalid="ignore"):
                scaled = self.scaling.apply(x[start : start + height])
                block = self.features.margins(scaled, self.coef, self.intercept)
            margins[start : start + height] = block
        if not np.isfinite(margins).all():
            row = int(np.argmin(np.isfinite(margins))) + 1
            raise InputError(f"Row {row} has values too large to predict from.", field="rows")
        return margins

    def predictions_from(self, margins: Array) -> Array:
        if self.classes is None:
            return margins
        return np.asarray(self.classes)[(margins > 0).astype(np.intp)]

    def probabilities_from(self, margins: Array) -> Array:
        if self.loss != "logistic":
            raise InputError("A squared-loss model has no probabilities; use predict.")
        return expit(margins)

    def in_input_units(self) -> tuple[Array, float]:
        """A linear model's coefficients and intercept with the standard scaling folded in."""
        coef = self.coef * self.scaling.scale
        return coef, self.intercept - float(coef @ self.scaling.shift)

    def save(self, path: str | os.PathLike[str]) -> None:
        metadata = {
            "loss": self.loss,
            "scaling": self.scaling.kind,
            "features": self.features.kind,
            "schema": self.schema.to_json(),
        }
        arrays = {
            "coef": self.coef,
            "intercept": self.intercept,
            "shift": self.scaling.shift,
            "scale": self.scaling.scale,
            **self.features.arrays(),
        }
        write_archive(path, "model", FORMAT_VERSION, metadata, arrays)


def load_model(path: str | os.PathLike[str] | BinaryIO) -> Model:
    """Open a model file, which holds arrays and JSON and never runs code."""
    metadata, arrays = read_archive(path, "model", FORMAT_VERSION)
    try:
        kind, count = metadata["features"], len(arrays["coef"])
        return Model(
            loss=metadata["loss"],
            coef=arrays["coef"],
            intercept=float(arrays["intercept"]),
            scaling=Scaling(metadata["scaling"], arrays["shift"], arrays["scale"]),
            features=FeatureMap(kind, count)
            if kind == "linear"
            else _random_features(kind, count, arrays),
            schema=Schema.from_json(metadata["schema"]),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The model {path} is damaged: {error}.", code="damaged_file") from error


def _random_features(kind: Any, count: int, arrays: dict[str, Array]) -> RandomFeatures:
    # The kernel checks no bounds, so a file's shapes must agree before it sees them.
    shapes = arrays["frequencies"].shape, arrays["phases"].shape
    if shapes != ((len(arrays["shift"]), count), (count,)):
        raise ValueError("its arrays do not fit together")
    return RandomFeatures(kind, count, arrays["frequencies"], arrays["phases"])
