"""Files that are either whole or absent, and the archive layout of models and checkpoints."""

import json
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from promise.contract.errors import InputError, require_known_version
from promise.rows.blocks import Array


@contextmanager
def atomic_write(path: str | os.PathLike[str], staging: Path | None = None) -> Iterator[BinaryIO]:
    """Write beside `path`, or in `staging`, and replace it only once every byte is on disk."""
    path = Path(path)
    partial = (staging or path.parent) / f".{path.name}.{uuid.uuid4().hex[:8]}.partial"
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_archive(
    path: str | os.PathLike[str],
    kind: str,
    version: int,
    metadata: Mapping[str, Any],
    arrays: Mapping[str, Any],
) -> None:
    with atomic_write(path) as file:
        pack_archive(file, kind, version, metadata, arrays)


def pack_archive(
    file: BinaryIO, kind: str, version: int, metadata: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    header = json.dumps({"format": kind, **metadata})
    np.savez(file, allow_pickle=False, format_version=version, metadata=header, **arrays)


def read_archive(
    source: str | os.PathLike[str] | BinaryIO, kind: str, newest: int
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The metadata and arrays of an archive. Zip's checksums reveal damage."""
    name = f"The {kind} {source}" if isinstance(source, str | os.PathLike) else f"The {kind}"
    try:
        with np.load(source, allow_pickle=False) as archive:
            arrays = dict(archive)
        version = int(arrays.pop("format_version"))
        metadata = json.loads(str(arrays.pop("metadata")))
        if metadata["format"] != kind:
            raise ValueError(metadata["format"])
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{name} cannot be opened: {error.strerror}.", code="not_found") from error
    except (
        zipfile.BadZipFile,
        EOFError,
        KeyError,
        NotImplementedError,
        OSError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"{name} is damaged, or is not a PROMISE {kind} file.", code="damaged_file"
        ) from error
    require_known_version(name, version, newest)
    return metadata, arrays
