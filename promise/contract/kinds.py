"""The one table of what a request can name. Each kind is a file of that name in its package."""

from importlib import import_module
from typing import Any, Literal, get_args

LossKind = Literal["logistic", "squared", "poisson", "gamma", "tweedie"]
ScalingKind = Literal["standard", "unit_rows", "none", "warp"]
FeatureKind = Literal["linear", "learned", "trees", "fourier", "relu"]
OptimizerKind = Literal["sgd", "saga", "svrg", "katyusha", "newton"]
PreconditionerKind = Literal["nyssn", "ssn", "sassn_c", "sassn_r", "diagssn", "none"]


def classes_of(kinds: Any, package: str, base: type) -> dict[str, Any]:
    """For each kind, the one subclass of `base` that its file in `package` defines."""
    found = {}
    for kind in get_args(kinds):
        module = import_module(f"{package}.{kind}")
        (found[kind],) = (
            member
            for member in vars(module).values()
            if isinstance(member, type)
            and issubclass(member, base)
            and member.__module__ == module.__name__
        )
    return found
