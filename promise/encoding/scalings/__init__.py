"""What happens to a row before its features are made, one way to a file."""

from promise.contract.kinds import ScalingKind, classes_of
from promise.encoding.scalings.base import Scaling

SCALINGS: dict[str, type[Scaling]] = classes_of(ScalingKind, __name__, Scaling)
