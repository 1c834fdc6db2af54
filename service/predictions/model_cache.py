"""The models that a server keeps loaded."""

import asyncio
import zipfile
from collections import OrderedDict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from promise.contract.errors import InputError
from promise.encoding.text import Text
from promise.model.fitted import Model, load_model

# What Python takes for a level or a column's name, with its entries in the lookup tables.
_WORD_BYTES = 300


class _Entry(NamedTuple):
    version: tuple[int, ...]
    model: Model
    nbytes: int


class ModelCache:
    """Drops the least recently used beyond `budget` bytes, but never the last. Not for threads."""

    def __init__(self, budget: int):
        self._budget = budget
        self._entries: OrderedDict[Path, _Entry] = OrderedDict()
        self._loading: dict[tuple[Path, tuple[int, ...]], asyncio.Task[Model]] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, path: Path) -> bool:
        return path in self._entries

    @property
    def nbytes(self) -> int:
        return sum(entry.nbytes for entry in self._entries.values())

    async def get(self, path: Path) -> Model:
        status = path.stat()  # Extending a job replaces its model.
        version = status.st_ino, status.st_mtime_ns, status.st_size
        if (entry := self._entries.get(path)) and entry.version == version:
            self._entries.move_to_end(path)
            return entry.model
        if (key := (path, version)) not in self._loading:  # All who ask meanwhile share one load.
            self._loading[key] = asyncio.create_task(self._load(path, version))
            self._loading[key].add_done_callback(lambda _: self._loading.pop(key))
        return await asyncio.shield(self._loading[key])

    async def _load(self, path: Path, version: tuple[int, ...]) -> Model:
        self._entries.pop(path, None)
        model = await asyncio.to_thread(load_ready, path)
        self._entries[path] = _Entry(version, model, loaded_bytes(model, path))
        while len(self._entries) > 1 and self.nbytes > self._budget:
            self._entries.popitem(last=False)
        return model


def load_ready(path: Path) -> Model:
    """With its kernels and lookup tables loaded too, so that even its first answer is quick."""
    model = load_model(path)
    for levels in model.schema.levels.values():
        levels.find("\0")
    with suppress(InputError):
        model.margins(np.zeros((1, model.schema.width)))
    return model


def loaded_bytes(model: Model, path: Path) -> int:
    """An estimate: the file's contents, the kernel's copies of the features, and the words."""
    schema = model.schema
    with zipfile.ZipFile(path) as archive:
        stored = sum(entry.file_size for entry in archive.infolist())
    words = schema.inputs + sum(map(len, schema.categories.values()))
    words += sum(len(r.terms) for r in (schema.recipes or {}).values() if isinstance(r, Text))
    copies = model.features.held_bytes(len(model.scaling.shift), model.features.size) / 2
    return int(stored + copies + _WORD_BYTES * words)
