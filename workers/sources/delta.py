"""The current files of a Delta table, from its log.

deltalake sees only a copy of the log. It therefore needs no credentials, and the data files
are opened like those of any other source, under the same rules.
"""

import json
import re
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from promise.columns.cells import listed
from promise.contract.errors import InputError, PromiseError
from promise.rows.blocks import Array
from workers.limits import require_space
from workers.redaction import redact
from workers.store.chunks import open_filesystem

DELETION_VECTOR = re.compile(r"(.*/)?deletion_vector_[^/]*\.bin")
_READER_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "typeWidening"),
    *("v2Checkpoint", "vacuumProtocolCheck", "variantType"),
}


@dataclass(frozen=True)
class DeltaPart:
    """How one Parquet file's rows become the table's.

    The file calls the columns of `schema` by their `stored_names`, and lacks those that are
    `partitions` or were added later. Rows past the end of the mask `kept` are kept.
    """

    schema: pa.Schema
    stored_names: list[str]
    partitions: Mapping[str, Any]
    size: int
    kept: pa.Array | None = None

    def current(self, columns: list[pa.Array], first: int) -> tuple[list[pa.Array], Array]:
        """The file's rows from `first` on, completed and less the deleted; and their places."""
        count, columns = len(columns[0]), list(columns)
        for column, field in enumerate(self.schema):
            if field.name in self.partitions or pa.types.is_null(columns[column].type):
                value = pa.scalar(self.partitions.get(field.name), field.type)
                columns[column] = pa.repeat(value, count)
        if self.kept is None:
            return columns, np.arange(count)
        mask = self.kept[first : first + count].to_numpy(zero_copy_only=False)
        rows = np.delete(np.arange(count), np.flatnonzero(~mask))
        return [cells.take(rows) for cells in columns], rows


def delta_parts(folder: str, name: str, check: Callable[[str], None]) -> dict[str, DeltaPart]:
    """By the path or URL that the log gives. Whatever is read must first pass `check`."""
    try:
        from deltalake import DeltaTable
    except ImportError:
        message = f"{name} is a Delta table. Install promise-train[delta] to read it."
        raise InputError(message, code="unsupported_source", field="source") from None
    try:
        with tempfile.TemporaryDirectory(prefix="promise-") as scratch:
            copy = Path(scratch).resolve()
            _copy_log(folder, copy, check)
            return _parts(DeltaTable(copy), name, copy)
    except (PromiseError, MemoryError):
        raise
    except Exception as error:  # deltalake and each object store's client have their own.
        cause = str(error).partition("\n")[0]
        message = redact(f"The log of the Delta table {name} cannot be read: {cause}")
        raise InputError(message, code="unreadable_source", field="source") from None


def _copy_log(folder: str, copy: Path, check: Callable[[str], None]) -> None:
    """From the last checkpoint on, with the deletion vectors."""
    files, root = open_filesystem(folder)
    check(f"{folder}/_delta_log")
    sizes = {
        path.removeprefix(f"{root}/"): details["size"]
        for top in (root, f"{root}/_delta_log")  # The second may be a link.
        for path, details in files.find(top, detail=True).items()
    }

    def fetch(path: str) -> Path:
        check(f"{folder}/{path}")
        require_space(copy, sizes[path])
        (copy / path).parent.mkdir(parents=True, exist_ok=True)
        files.get_file(f"{root}/{path}", str(copy / path))
        return copy / path

    pointer = "_delta_log/_last_checkpoint"
    start = json.loads(fetch(pointer).read_bytes())["version"] if pointer in sizes else 0
    for path in sizes:
        entry = re.fullmatch(r"_delta_log/(?:(\d{20})\.|_sidecars/)[^/]+", path)
        wanted = int(entry[1] or start) >= start if entry else DELETION_VECTOR.fullmatch(path)
        if wanted and (copy / path).resolve().is_relative_to(copy):
            _require_own_sidecars(fetch(path))


def _require_own_sidecars(entry: Path) -> None:
    """A checkpoint may name further files, which deltalake would fetch from anywhere."""
    if entry.suffix == ".json":
        actions = [json.loads(line) for line in entry.read_bytes().split(b"\n") if line.strip()]
    elif entry.suffix == ".parquet":
        with pq.ParquetFile(entry) as checkpoint:
            actions = checkpoint.read(["sidecar"]).to_pylist()
    else:
        return
    for sidecar in filter(None, (action.get("sidecar") for action in actions)):
        if not re.fullmatch(r"\w[\w.-]*", sidecar["path"]):
            raise ValueError("a checkpoint names a file outside the log.")


def _parts(table: Any, name: str, copy: Path) -> dict[str, DeltaPart]:
    unread = sorted({*(table.protocol().reader_features or ())} - _READER_FEATURES)
    mapping = table.metadata().configuration.get("delta.columnMapping.mode", "none")
    unread += ["column mapping by id"] * (mapping == "id")
    files = pa.table(table.get_add_actions(flatten=False))
    wanted = ("path", "size_bytes", "partition", "deletion_vector")
    actions = files.select([key for key in wanted if key in files.column_names]).to_pylist()
    vectors = [action["deletion_vector"] for action in actions if action.get("deletion_vector")]
    unread += ["deletion vectors in other folders"] * any(map(_lies_elsewhere, vectors))
    if unread:
        raise InputError(
            f"The Delta table {name} uses {listed(unread)}, which cannot be read. "
            "Export its rows as Parquet.",
            code="unsupported_source",
            field="source",
        )
    schema = pa.schema(table.schema().to_arrow())
    physical = "delta.columnMapping.physicalName" if mapping == "name" else ""
    stored = [field.metadata.get(physical, field.name) for field in table.schema().fields]
    masks = {
        unquote(path.as_py()).removeprefix(f"file://{copy}/"): mask.values
        for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors())
        for path, mask in zip(batch["filepath"], batch["selection_vector"], strict=True)
    }
    parts = {}
    for action in actions:
        path, partitions = unquote(action["path"]), action.get("partition") or {}
        parts[path] = DeltaPart(
            schema, stored, partitions, action["size_bytes"], masks.pop(path, None)
        )
    if masks:
        raise ValueError("a deletion vector belongs to none of its files")
    return parts


def _lies_elsewhere(vector: dict[str, Any]) -> bool:
    """A vector is inline, or has a path of its own, or a folder's name before its UUID."""
    kind, folder = vector["storageType"], vector["pathOrInlineDv"][:-20]
    return kind != "i" and not (kind == "u" and re.fullmatch(r"[\w-]*", folder))
