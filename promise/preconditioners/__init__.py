"""The paper's preconditioners, one to a file."""

from importlib import import_module
from typing import get_args

from promise.contract.kinds import PreconditionerKind
from promise.preconditioners.base import Estimator

PRECONDITIONERS: dict[str, Estimator] = {
    kind: import_module(f"{__name__}.{kind}").estimate
    for kind in get_args(PreconditionerKind)
    if kind != "none"
}
