"""Write rows, already in their final order, into a new store."""

import json
import uuid
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
import zarr
from scipy import sparse
from zarr.codecs import Crc32cCodec
from zarr.storage import MemoryStore

from promise.columns.text import utf8
from promise.contract.columns import Column
from promise.contract.errors import InputError
from promise.contract.splits import SplitMethod
from promise.encoding.schema import Schema
from promise.rows.blocks import Array, Matrix, Rows, Split
from promise.rows.labels import Tally
from promise.rows.splits import SplitPolicy
from promise.rows.summary import Summary, add_level_weights
from workers.limits import require_space
from workers.store.chunks import ChunkFolder
from workers.store.reader import FORMAT_VERSION, METADATA, OPTIONAL_ARRAYS, Store, column_groups

CHUNK_BYTES = 2 * 2**20
MAX_CHUNK_ROWS = 16_384
# Sparse entries are cut finer than rows, since a chunk of rows starts anywhere among them.
CHUNK_ENTRIES = 65_536


class StoreWriter:
    """`sizes` are the rows to come in each split, and `row_bytes` a row's mean stored size.

    Numbers are kept as `dtype`, and the schema's categories and times in arrays of their own.
    """

    def __init__(
        self,
        url: str,
        schema: Schema,
        sizes: dict[Split, int],
        row_bytes: float,
        dtype: type[np.floating] = np.float32,
    ):
        self._schema, self._groups = schema, column_groups(schema)
        self._dtypes: dict[str, Any] = {"x": dtype, "codes": np.int32, "times": np.float64}
        self._level_weights = {c: np.zeros(len(words)) for c, words in schema.categories.items()}
        self._folder = ChunkFolder(url)
        self._sizes, self._row_bytes = sizes, row_bytes
        self._chunk_rows = MAX_CHUNK_ROWS
        while self._chunk_rows > 1 and self._chunk_rows * row_bytes > CHUNK_BYTES:
            self._chunk_rows //= 2
        self._arrays: dict[str, _ArrayWriter] = {}
        self._summary: Summary | None = None
        self._test_labels = Tally.of(np.empty(0))
        if self._folder.local:
            require_space(self._folder.local, int(sum(sizes.values()) * (row_bytes + 16)))

    def append(self, split: Split, rows: Rows) -> None:
        if not len(rows):
            return
        size = min(self._chunk_rows, self._sizes[split])
        self._array(f"{split}/y", size).append(rows.y)
        for name, values in zip(OPTIONAL_ARRAYS, rows.optional, strict=True):
            if values is not None:
                self._array(f"{split}/{name}", size).append(values)
        for place, cells in enumerate(() if rows.text is None else rows.text.columns):
            self._append_text(f"{split}/text{place}", *utf8(cells), size)
        rows = replace(rows, x=self._append_inputs(split, rows.x, size), text=None)
        if split == "test":
            self._test_labels = self._test_labels.merge(Tally.of(rows.y))
        if split == "train":
            add_level_weights(self._level_weights, rows)
            # Dense rows go by the cache-sized piece; a sparse piece costs its whole width.
            step = len(rows) if sparse.issparse(rows.x) else max(size // 4, 64)
            for start in range(0, len(rows), step):
                part = Summary.of(rows[start : start + step])
                self._summary = self._summary.merge(part) if self._summary else part

    def finish(
        self,
        warnings: Sequence[str],
        columns: Sequence[Column] = (),
        *,
        simulated: bool = False,
        split: SplitMethod | None = None,
        policy: SplitPolicy | None = None,
    ) -> Store:
        """Write the statistics and, last of all, the metadata that makes the store open.

        `columns` are those of the source that are not inputs.
        """
        schema, summary = self._schema, self._summary
        assert summary is not None, "a store needs training rows"
        if not summary.total_weight:
            raise InputError("Every training row has a weight of zero.", field="weight")
        summary = summary.with_test_labels(self._test_labels)
        if schema.coded or not summary.sparse:
            schema = replace(schema, means=summary.mean.tolist())
        levels = np.concatenate([np.empty(0), *self._level_weights.values()])
        arrays = {name: getattr(summary, name) for name in ("mean", "variance", "missing")}
        for name, values in (arrays | {"level_weights": levels}).items():
            if values is not None and len(values):
                self._array(name, min(len(values), CHUNK_ENTRIES)).append(values)
        record = {
            "version": FORMAT_VERSION,
            "id": uuid.uuid4().hex,
            "simulated": simulated,
            "warnings": list(warnings),
            "other_columns": [column.model_dump(exclude_none=True) for column in columns],
            "schema": schema.to_json(),
            "arrays": {name: array.finish() for name, array in self._arrays.items()},
            "statistics": {
                entry.name: getattr(summary, entry.name)
                for entry in fields(summary)
                if entry.name not in (*arrays, "level_weights", "unscaled", "policy")
            },
        }
        record |= {"split": split.model_dump()} if split else {}
        record |= {"policy": asdict(policy)} if policy and policy.groups else {}
        for name in (name for name, size in self._sizes.items() if size):
            self._folder.put(f"{name}/{METADATA}", _group({}))
        self._folder.put(METADATA, _group({"promise": record}))
        return Store.open(self._folder.url)

    def _append_inputs(self, split: Split, x: Matrix, size: int) -> Matrix:
        """Returns them as they will be read, so that the statistics are of the rounded values."""
        if self._groups:
            x = x.copy()
            for name, columns in self._groups.items():
                x[:, columns] = values = x.take(columns, axis=1).astype(self._dtypes[name])
                self._array(f"{split}/{name}", size).append(values)
            return x
        x = x.astype(self._dtypes["x"], copy=False)
        if isinstance(x, np.ndarray):
            self._array(f"{split}/x", size).append(x)
        else:
            self._append_sparse(split, x, size)
        return x

    def _append_sparse(self, split: Split, x: sparse.csr_array, size: int) -> None:
        chunk = min(CHUNK_ENTRIES, int(self._sizes[split] * self._row_bytes / 8) + 64)
        data, indptr = self._array(f"{split}/data", chunk), self._array(f"{split}/indptr", size)
        indptr.append(x.indptr[1 if indptr.length else 0 :].astype(np.int64) + data.length)
        data.append(x.data)
        self._array(f"{split}/indices", chunk).append(x.indices.astype(np.int32, copy=False))

    def _append_text(self, name: str, letters: Array, ends: Array, size: int) -> None:
        data = self._array(name, 64 + int(size * self._row_bytes / 4))
        offsets = self._array(f"{name}_ends", size)
        offsets.append(ends[1 if offsets.length else 0 :] + data.length)
        data.append(letters)

    def _array(self, name: str, chunk: int) -> "_ArrayWriter":
        if name not in self._arrays:
            self._arrays[name] = _ArrayWriter(self._folder, name, chunk)
        return self._arrays[name]


class _ArrayWriter:
    """One zarr array, grown along its first axis and written a whole chunk at a time."""

    def __init__(self, folder: ChunkFolder, name: str, chunk: int):
        self._folder, self._name, self._chunk = folder, name, chunk
        self._pending = np.empty(0)
        self.length = 0

    def append(self, values: Array) -> None:
        if not self.length:
            self._pending = np.empty((self._chunk, *values.shape[1:]), values.dtype)
        while len(values):
            chunk, filled = divmod(self.length, self._chunk)
            part, values = values[: self._chunk - filled], values[self._chunk - filled :]
            self._pending[filled : filled + len(part)] = part
            self.length += len(part)
            if self.length % self._chunk == 0:
                self._folder.write_chunk(self._name, chunk, self._pending)

    def finish(self) -> dict[str, Any]:
        chunk, filled = divmod(self.length, self._chunk)
        if filled:
            self._pending[filled:] = 0
            self._folder.write_chunk(self._name, chunk, self._pending)
        shape = (self.length, *self._pending.shape[1:])
        written: dict[str, Any] = {}
        zarr.create_array(
            MemoryStore(written),
            shape=shape,
            chunks=self._pending.shape,
            dtype=self._pending.dtype,
            compressors=Crc32cCodec(),
            chunk_key_encoding={"name": "default", "separator": "."},
            zarr_format=3,
        )
        self._folder.put(f"{self._name}/{METADATA}", written[METADATA].to_bytes())
        return {"shape": shape, "chunk": self._chunk, "dtype": self._pending.dtype.name}


def _group(attributes: dict[str, Any]) -> bytes:
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    return json.dumps(group, allow_nan=False).encode()
