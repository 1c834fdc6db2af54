"""Classes that take the state which version 0.1 pickled, and turn it into today's objects."""

from typing import Any

from pydantic import BaseModel

from promise.contract import records
from promise.model import fitted

_SCHEMA_FIELDS = (
    *("inputs", "input_names", "categories", "means", "classes"),
    *("skipped", "label_position", "index_base", "decimal", "encoding"),
)


class _Fields:
    def __setstate__(self, state: dict[str, Any]) -> None:
        # pydantic wraps a model's fields.
        vars(self).update(state.get("__dict__", state))


Outcome = Scaling = Schema = FeatureMap = RandomFeatures = PackedFeatures = _Fields
TrainingSpec = FeatureSpec = OptimizerSpec = PreconditionerSpec = _Fields


class Model:
    """It leaves behind the kernel's tiles, which were packed for the CPU that wrote them."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        scaling, features = state["scaling"], state["features"]
        schema = {name: getattr(state["schema"], name) for name in _SCHEMA_FIELDS}
        kinds = {"loss": state["loss"], "scaling": scaling.kind, "features": features.kind}
        arrays = state | vars(scaling) | vars(features)
        vars(self).update(vars(fitted.model_from(kinds | {"schema": schema}, arrays)))
        self.__class__ = fitted.Model  # type: ignore[assignment]


def _record(kind: Any) -> type:
    """Fields added since then take their defaults."""

    class Record(kind):
        def __setstate__(self, state: dict[str, Any]) -> None:
            BaseModel.__setstate__(self, kind(**state["__dict__"]).__getstate__())
            object.__setattr__(self, "__class__", kind)

    return Record


Dataset, ErrorDetail, Job = map(_record, (records.Dataset, records.ErrorDetail, records.Job))
Point, Predictions, Worker = map(_record, (records.Point, records.Predictions, records.Worker))
