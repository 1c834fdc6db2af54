"""Recognise the folders of Delta, Hudi and Iceberg tables, which keep deleted rows as files."""

import re
from collections.abc import Iterable

from promise.contract.errors import InputError
from workers.redaction import redact
from workers.store.chunks import open_filesystem

_MARKERS = re.compile(
    r"(?:(?P<folder>.*?)/)??"
    r"(?:(?P<Delta>_delta_log/)|(?P<Hudi>\.hoodie/)|(?P<Iceberg>metadata/[^/]*\.metadata\.json))"
)


def table_format(folder: str) -> str | None:
    files, path = open_filesystem(folder)
    try:
        if files.isdir(f"{path}/_delta_log"):
            return "Delta"
        if files.isdir(f"{path}/.hoodie"):
            return "Hudi"
        if any(map(_MARKERS.match, files.ls(f"{path}/metadata", detail=False))):
            return "Iceberg"
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        pass  # Credentials may reach a prefix but not the folders above it.
    except Exception as error:  # Each object store's client has errors of its own.
        message = redact(f"Cannot list {folder}: {error}")
        raise InputError(message, code="unreadable_source", field="source") from None
    return None


def marked_folders(paths: Iterable[str]) -> dict[str, str]:
    """The folders that a full listing shows to be such tables, with their formats."""
    return {m["folder"] or "": str(m.lastgroup) for m in map(_MARKERS.match, paths) if m}


def folders_above(paths: Iterable[str]) -> set[str]:
    found = set()
    for path in paths:
        while (path := path.rpartition("/")[0]) and not path.endswith("/") and path not in found:
            found.add(path)
    return found
