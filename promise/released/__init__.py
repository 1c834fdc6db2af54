"""The names that pickles written by version 0.1 use. Newer pickles name only the public API."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

_STAND_IN = "promise.released.stand_ins"
# For each module of that version, where its names are now.
_MOVED = {
    "promise.errors": dict.fromkeys(("InputError", "PromiseError"), "promise.contract.errors"),
    "promise.features": dict.fromkeys(("FeatureMap", "RandomFeatures"), _STAND_IN),
    "promise.kernels": {},
    "promise.kernels.packed": {"PackedFeatures": _STAND_IN},
    "promise.model": {"Model": _STAND_IN},
    "promise.records": dict.fromkeys(
        ("Dataset", "ErrorDetail", "Job", "Point", "Predictions", "Worker"), _STAND_IN
    ),
    "promise.regularity": {"Regularity": "promise.fitting.regularity"},
    "promise.scaling": {"Scaling": _STAND_IN},
    "promise.schema": {"Schema": _STAND_IN},
    "promise.spec": dict.fromkeys(
        ("FeatureSpec", "OptimizerSpec", "PreconditionerSpec", "TrainingSpec"), _STAND_IN
    ),
    "promise.training": {"Outcome": _STAND_IN},
}
# These are packages now, and each sets its own `__getattr__`.
_STILL_THERE = ("promise.features", "promise.model", "promise.training")


def moved_from(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for that module."""

    def find(name: str) -> Any:
        if name not in _MOVED[module]:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(_MOVED[module][name]), name)

    return find


def register_old_modules() -> None:
    for name in _MOVED.keys() - _STILL_THERE:
        module = sys.modules[name] = ModuleType(name)
        vars(module).update(__getattr__=moved_from(name), __path__=[])
