"""What an import refuses, and the guard that keeps it from filling a disk."""

import shutil
from pathlib import Path

from promise.contract.errors import PromiseError

MAX_TABLE_COLUMNS = 100_000
MAX_SPARSE_INDEX = 2**24
MAX_LINE_BYTES = 16 * 2**20
# The most that one chunk of a user's zarr array may unpack to.
MAX_SOURCE_CHUNK_BYTES = 2 * 2**30
# Text takes a few times the room of its numbers, so this stops only decompression bombs.
MAX_UNPACKED_TO_FREE_DISK = 10
# Left free, so that the database and running jobs' checkpoints can still be written.
DISK_RESERVE_BYTES = 128 * 2**20


def require_space(folder: Path, size: int, work: str = "import") -> None:
    while not folder.exists():
        folder = folder.parent
    free = shutil.disk_usage(folder).free
    if size + DISK_RESERVE_BYTES > free:
        raise PromiseError(
            f"The disk is too full: the {work} needs {(size + DISK_RESERVE_BYTES) / 1e6:,.0f} MB "
            f"more in {folder}, and {free / 1e6:,.0f} MB are free. Free some space and try again.",
            code="disk_full",
        )
