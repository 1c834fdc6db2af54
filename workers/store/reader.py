"""An imported dataset: a zarr group of shuffled, checksummed rows. See docs/data.md."""

import json
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from promise.columns.text import from_utf8, text_table
from promise.contract.columns import Column
from promise.contract.errors import PromiseError, require_known_version
from promise.contract.splits import SplitMethod
from promise.encoding.schema import Schema
from promise.rows.blocks import Array, Matrix, Rows, Split
from promise.rows.labels import Tally, numeric_classes
from promise.rows.splits import SplitPolicy
from promise.rows.summary import Summary, label_fields
from workers.redaction import redact
from workers.store.chunks import ChunkFolder

FORMAT_VERSION = 3
METADATA = "zarr.json"
# In the order of `Rows.optional`.
OPTIONAL_ARRAYS = ("weight", "offset", "group", "time")


class Store:
    """A RowSource. `id` differs between any two imports, even of one file to one place."""

    def __init__(self, url: str, record: dict[str, Any]):
        self.url = url
        self.id: str = record["id"]
        self.version: int = record["version"]
        self._schema = Schema.from_json(record["schema"])
        self._groups = column_groups(self._schema)
        self.other_columns = [Column(**column) for column in record.get("other_columns", ())]
        self.warnings: list[str] = record["warnings"]
        self.split = SplitMethod(**record["split"]) if "split" in record else None
        self.simulated: bool = record["simulated"]
        self._folder = ChunkFolder(url)
        self._arrays: dict[str, dict[str, Any]] = record["arrays"]
        self._statistics: dict[str, Any] = record["statistics"]
        policy = record.get("policy", {})
        starts = tuple(policy.get("period_starts", ()))
        self._policy = SplitPolicy(**policy | {"period_starts": starts})

    @classmethod
    def open(cls, url: str) -> "Store":
        url = str(url)
        place = redact(f"The dataset at {url}")
        try:
            record = json.loads(ChunkFolder(url).get(METADATA))["attributes"]["promise"]
            require_known_version(place, record["version"], FORMAT_VERSION)
            return cls(url, record)
        except PromiseError:
            raise
        except OSError as error:
            raise PromiseError(
                redact(f"{place} is absent, unfinished or out of reach: {error}"),
                code="store_not_found",
            ) from None
        except (ValueError, KeyError, TypeError):
            raise PromiseError(
                f"{place} has a damaged {METADATA}. Import the dataset again.", code="damaged_store"
            ) from None

    @cached_property
    def schema(self) -> Schema:
        if self.version == 1 and self._schema.classes is None:  # It listed two at most.
            return replace(self._schema, classes=numeric_classes(self.summary.labels))
        return self._schema

    @cached_property
    def summary(self) -> Summary:
        saved = dict(self._statistics)
        saved |= {name: tuple(value) for name, value in saved.items() if isinstance(value, list)}
        for name in ("mean", "variance", "missing"):
            saved[name] = self._optional(name, 0, self._schema.width)
        if "level_weights" in self._arrays:
            ends = np.cumsum([len(words) for words in self._schema.categories.values()])
            weights = np.split(self._slice("level_weights", 0, int(ends[-1])), ends[:-1])
            saved["level_weights"] = dict(zip(self._schema.categories, weights, strict=True))
        if self.version > 1:
            return Summary(**saved, policy=self._policy)
        summary = Summary(**saved | label_fields(self._tally("train")))
        return summary.with_test_labels(self._tally("test"))

    @property
    def columns(self) -> int:
        """One for each number, time or text, and one for each word of a category."""
        schema = self._schema
        words = sum(len(words) - ("" in words[:1]) - 1 for words in schema.categories.values())
        return schema.inputs - len(schema.offset_inputs) + words

    def _tally(self, split: Split) -> Tally:
        tally, start = Tally.of(np.empty(0)), 0
        for size in self.chunk_sizes(split):
            y = self._slice(f"{split}/y", start, start + size)
            tally = tally.merge(Tally.of(y, self._optional(f"{split}/weight", start, start + size)))
            start += size
        return tally

    def rows(self, split: Split) -> int:
        labels = self._arrays.get(f"{split}/y")
        return labels["shape"][0] if labels else 0

    def chunk_sizes(self, split: Split) -> list[int]:
        rows = self.rows(split)
        if not rows:
            return []
        size = self._arrays[f"{split}/y"]["chunk"]
        return [min(size, rows - start) for start in range(0, rows, size)]

    def read(self, split: Split, chunk: int) -> Rows:
        size = self._arrays[f"{split}/y"]["chunk"]
        start, stop = chunk * size, min((chunk + 1) * size, self.rows(split))
        if not 0 <= start < stop:
            raise IndexError(f"the {split} split has no chunk {chunk}")
        texts = (f"{split}/text{place}" for place in range(len(self._schema.texts)))
        return Rows(  # type: ignore[misc]
            self._matrix(split, start, stop),
            self._slice(f"{split}/y", start, stop),
            *(self._optional(f"{split}/{name}", start, stop) for name in OPTIONAL_ARRAYS),
            text=text_table([self._text(name, start, stop) for name in texts]),
        )

    def _text(self, name: str, start: int, stop: int) -> pa.Array:
        ends = self._slice(f"{name}_ends", start, stop + 1)
        return from_utf8(self._slice(name, int(ends[0]), int(ends[-1])), ends - ends[0])

    def _optional(self, name: str, start: int, stop: int) -> Array | None:
        return self._slice(name, start, stop) if name in self._arrays else None

    def _matrix(self, split: Split, start: int, stop: int) -> Matrix:
        if self._groups:
            x = np.empty((stop - start, self._schema.inputs))
            for name, columns in self._groups.items():
                x[:, columns] = self._slice(f"{split}/{name}", start, stop)
            return x
        if not self._statistics["sparse"]:
            return self._slice(f"{split}/x", start, stop)
        indptr = self._slice(f"{split}/indptr", start, stop + 1)
        first, last = int(indptr[0]), int(indptr[-1])
        data, indices = (
            self._slice(f"{split}/{name}", first, last) for name in ("data", "indices")
        )
        return sparse.csr_array(
            (data, indices, (indptr - first).astype(np.int32)),
            shape=(stop - start, self._schema.width),
        )

    def _slice(self, name: str, start: int, stop: int) -> Array:
        array = self._arrays[name]
        size, row_shape = array["chunk"], array["shape"][1:]
        values = np.empty((stop - start, *row_shape), array["dtype"])
        at = start
        while at < stop:
            chunk, offset = divmod(at, size)
            whole = self._folder.read_chunk(name, chunk, array["dtype"], (size, *row_shape))
            part = whole[offset : offset + stop - at]
            values[at - start : at - start + len(part)] = part
            at += len(part)
        return values


def column_groups(schema: Schema) -> dict[str, list[int]]:
    """The inputs in each array of a split, unless all are in `x`."""
    if not schema.coded or not (schema.categories or schema.times):
        return {}
    numbers = sorted(set(range(schema.inputs)) - {*schema.categories, *schema.times})
    groups = {"x": numbers, "codes": sorted(schema.categories), "times": sorted(schema.times)}
    return {name: columns for name, columns in groups.items() if columns}


def delete_store(url: str) -> None:
    """Remove a store, whole or unfinished. Its metadata goes first, so no part of it opens."""
    ChunkFolder(str(url)).remove(first=METADATA)
