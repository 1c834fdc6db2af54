"""Convex models on learned or random features, with preconditioned stochastic optimizers.

The names in `__all__` are the whole public Python API. They load on first use, so that
importing the package stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from promise.contract.errors import InputError, PromiseError
from promise.released import register_old_modules
from promise.version import __version__

if TYPE_CHECKING:
    from promise.client.api import Client
    from promise.estimators import PromiseClassifier, PromiseRegressor
    from promise.fitting.regularity import quadratic_regularity
    from promise.model.fitted import load_model

_MODULES = {
    "Client": "promise.client.api",
    "PromiseClassifier": "promise.estimators",
    "PromiseRegressor": "promise.estimators",
    "load_model": "promise.model.fitted",
    "quadratic_regularity": "promise.fitting.regularity",
}

__all__ = [
    "Client",
    "InputError",
    "PromiseClassifier",
    "PromiseError",
    "PromiseRegressor",
    "__version__",
    "load_model",
    "quadratic_regularity",
]

register_old_modules()


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'promise' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
