"""The losses, one to a file."""

from promise.contract.kinds import LossKind, classes_of
from promise.losses.base import Loss

LOSSES: dict[str, type[Loss]] = classes_of(LossKind, __name__, Loss)
