"""The C library keeps much of what large arrays have freed, where it counts against a limit."""

import pyarrow as pa


def release_freed_memory() -> None:
    pa.default_memory_pool().release_unused()
    pa.system_memory_pool().release_unused()  # malloc_trim, where the C library has it
