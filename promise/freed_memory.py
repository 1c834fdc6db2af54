"""The C library keeps much of what large arrays have freed, where it counts against a limit."""

import pyarrow as pa


def release_freed_memory() -> None:
    pa.system_memory_pool().release_unused()
