"""numba, with a cache that is optional and that notices a change in the code generators."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc

_NUMBERS = types.CPointer(types.float64)
_PIECE = (_NUMBERS, _NUMBERS, _NUMBERS, types.intp, types.float64), types.void
_GENERATOR_FILES = (
    "simd.py",
    "features/kernels/tiles.py",
    "features/kernels/coarse.py",
    "trees/histogram.py",
    "trees/splitting.py",
    "trees/walk.py",
)
_GENERATORS = zlib.crc32(
    b"".join((Path(__file__).parent / name).read_bytes() for name in _GENERATOR_FILES)
)


def compiled(function: Callable[..., Any]) -> Any:
    # The cache watches only the function's own file, but its entries go by this name.
    function.__qualname__ += f"_{_GENERATORS:08x}"
    return _cached(numba.njit(function, nogil=True, error_model="numpy"), function)


def piece_address(piece: Callable[..., None]) -> int:
    """Where a loss's `kernel_piece` lies, compiled."""
    return _compiled_piece(piece).address


@cache
def _compiled_piece(piece: Callable[..., None]) -> Any:
    # numba.cfunc would compile it before it could be given our cache.
    callback = _cached(CFunc(piece, _PIECE, locals={}, options={"error_model": "numpy"}), piece)
    callback.compile()
    return callback


def _cached(dispatcher: Any, function: Callable[..., Any]) -> Any:
    with suppress(RuntimeError):  # No cache folder is writable.
        dispatcher._cache = _OptionalCache(function)
    return dispatcher


class _OptionalCache(FunctionCache):
    """A file that cannot be read or written costs a compilation, and never fails the call."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged pickle can raise anything.
            self._drop_index()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The index is written first, so it may now name a file that holds older code.
            self._drop_index()

    def _drop_index(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()
