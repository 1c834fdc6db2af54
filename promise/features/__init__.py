"""The feature maps, one to a file."""

from promise.contract.kinds import FeatureKind, classes_of
from promise.features import base
from promise.released import moved_from

FEATURE_MAPS: dict[str, type[base.FeatureMap]] = classes_of(FeatureKind, __name__, base.FeatureMap)

__getattr__ = moved_from(__name__)
