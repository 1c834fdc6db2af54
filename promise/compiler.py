"""numba, with a cache that is optional and that notices a change in the code generators."""

import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba import types

_NUMBERS = types.CPointer(types.float64)
_PIECE = types.void(_NUMBERS, _NUMBERS, _NUMBERS, types.intp, types.float64)
_GENERATOR_FILES = ("simd.py", "features/kernels/tiles.py", "features/kernels/coarse.py")
_GENERATORS = zlib.crc32(
    b"".join((Path(__file__).parent / name).read_bytes() for name in _GENERATOR_FILES)
)


def compiled(function: Callable[..., Any]) -> Any:
    # The cache watches only the function's own file, but its entries go by this name.
    function.__qualname__ += f"_{_GENERATORS:08x}"
    return _cached(partial(numba.njit, nogil=True), function)


def piece_address(piece: Callable[..., None]) -> int:
    """Where a loss's `kernel_piece` lies, compiled."""
    return _compiled_piece(piece).address


@cache
def _compiled_piece(piece: Callable[..., None]) -> Any:
    return _cached(partial(numba.cfunc, _PIECE), piece)


def _cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    try:
        return decorator(cache=True, error_model="numpy")(function)
    except RuntimeError:  # No cache folder is writable.
        return decorator(error_model="numpy")(function)
