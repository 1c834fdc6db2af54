"""Inputs and frequencies as 16-bit integers, which many CPUs multiply twice as fast as floats.

An argument is summed in 32 bits, in units that divide a turn by a power of two. Overflow so loses
only whole turns, and dropping the high bits leaves the fraction that the cosine needs.
"""

import numpy as np

from promise.rows.blocks import Array

_INPUT_BITS, _LARGEST = 12, 2**15 - 1
INPUT_STEPS = 2**_INPUT_BITS
LARGEST_INPUT = _LARGEST / INPUT_STEPS


def lines(turns: Array, phases: Array) -> Array:
    """For frequencies and phases in turns: the phases, pairs of frequencies, and bits to drop.

    Each feature has its own unit. The integers come as the bits of float32, as panels hold them.
    """
    inputs, features = turns.shape
    largest = np.maximum(np.abs(turns).max(axis=0), 1e-300)
    bits = np.floor(np.log2(_LARGEST / largest)).clip(0, 32 - _INPUT_BITS)
    pairs = np.zeros((-(-inputs // 2), features, 2), np.int16)
    for half in range(2):
        rounded = np.rint(turns[half::2] * 2**bits)
        pairs[: len(rounded), :, half] = rounded
    starts = np.rint(phases * INPUT_STEPS * 2**bits).astype(np.int64)
    parts = starts, pairs.view(np.int32)[..., 0], 32 - _INPUT_BITS - bits.astype(np.int64)
    return np.vstack(parts).astype(np.int32).view(np.float32)


def rounding(frequencies: Array) -> float:
    """About the error in a usual argument, in radians, if the inputs have a deviation of 1."""
    if not np.abs(frequencies).max() < _LARGEST:
        return np.inf
    return float(np.linalg.norm(frequencies) / np.sqrt(frequencies.shape[1])) / (2 * INPUT_STEPS)
