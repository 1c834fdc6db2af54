"""The training loop, its state and its checkpoints."""

from promise.released import moved_from

__getattr__ = moved_from(__name__)
