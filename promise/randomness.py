"""Every random choice comes from (seed, purpose, index), so a checkpoint needs no generator."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    """The values are part of what a seed means: never renumber them."""

    FEATURES = 0
    EPOCH = 1
    HESSIAN_SAMPLE = 2
    SMOOTHNESS_SAMPLE = 3
    SKETCH = 4
    LANCZOS = 5
    SNAPSHOT = 6
    SHUFFLE = 7
    BOOSTING = 20
    FREQUENCIES = 21
    REGIONS = 22
    SHARDS = 25
    QUANTILES = 30


Key = tuple[int, ...]


def key(seed: int, purpose: Purpose, index: int = 0) -> Key:
    return (int(purpose), index, seed)


def generator(seed: int, purpose: Purpose, index: int = 0) -> np.random.Generator:
    return np.random.default_rng(key(seed, purpose, index))
