"""The C library keeps much of what large arrays have freed, where it counts against a limit."""

import ctypes
import sys

import pyarrow as pa


def release_freed_memory() -> None:
    pa.default_memory_pool().release_unused()
    # Only glibc has it. Arrow's system pool should call it, but in its wheels frees nothing.
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))
