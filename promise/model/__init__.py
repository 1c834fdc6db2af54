"""The fitted model and its file."""

from promise.released import moved_from

__getattr__ = moved_from(__name__)
