"""The optimizers, one to a file."""

from importlib import import_module
from typing import cast, get_args

from promise.contract.kinds import OptimizerKind
from promise.optimizers.base import Optimizer

OPTIMIZERS = {
    kind: cast(Optimizer, import_module(f"{__name__}.{kind}")) for kind in get_args(OptimizerKind)
}
