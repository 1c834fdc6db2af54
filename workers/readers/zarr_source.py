"""A user's zarr v2 or v3 data: one array, or a group with X and y."""

import math
from functools import partial
from typing import Any

import numpy as np
import zarr

from promise.rows.blocks import Array
from workers.limits import MAX_SOURCE_CHUNK_BYTES
from workers.readers.arrays import Opener, StoredArray
from workers.readers.table import LABEL_NAMES, Reading, file_error
from workers.readers.zarr_stores import CountingStore
from workers.redaction import redact
from workers.sources.roots import is_web

_PICKLE = "it is encoded with pickle, which is never loaded."


def zarr_arrays(name: str, location: str, reading: Reading, path: str = "") -> dict[str, Opener]:
    listable, store = not is_web(location), None
    try:
        store = CountingStore.at(location, name)
        root = zarr.open(store, mode="r", path=path)
        if isinstance(root, zarr.Array):
            arrays = {"X": root}
        elif listable:
            arrays = dict(sorted(root.arrays()))
        else:
            given = [reading.options.label, reading.options.weight]
            titles = ["X", "x", *LABEL_NAMES, *(t for t in given if str(t).isidentifier())]
            nodes = {title: root.get(str(title)) for title in titles}
            arrays = {str(t): node for t, node in nodes.items() if isinstance(node, zarr.Array)}
    except Exception as error:  # zarr lets its codecs' and stores' own errors through.
        cause = _PICKLE if "pickle" in str(error) else f"it cannot be opened as zarr ({error})."
        if store and store.was_forbidden:
            cause += " The server answered 403: check the address and its credentials."
        raise file_error(name, redact(cause)) from None
    return {
        title: partial(_open, f"{name}/{title}" if len(arrays) > 1 else name, array, reading, store)
        for title, array in arrays.items()
    }


def _open(
    name: str, array: "zarr.Array[Any]", reading: Reading, store: CountingStore
) -> StoredArray:
    metadata = array.metadata.to_dict()
    if "pickle" in str([metadata.get(key) for key in ("filters", "compressor", "codecs")]).lower():
        raise file_error(name, _PICKLE)
    itemsize = array.dtype.itemsize
    if math.prod(array.chunks) * itemsize > MAX_SOURCE_CHUNK_BYTES:
        cause = f"its chunks are above the limit of {MAX_SOURCE_CHUNK_BYTES >> 30} GiB. Rechunk it."
        raise file_error(name, cause)
    held, held_from = np.empty(0), 0

    def take(start: int, stop: int) -> Array:
        """Reads on to the end of a chunk where memory allows, so that none is unpacked often."""
        nonlocal held, held_from
        if stop > held_from + len(held):
            affordable = 2**28 // (math.prod(array.shape[1:]) * itemsize or 1)
            end = max(min(stop + -stop % array.chunks[0], start + affordable), stop)
            try:
                held, held_from = np.asarray(array[start:end]), start
            except Exception as error:
                cause = redact(f"a chunk is damaged or out of reach ({error}).")
                raise file_error(name, cause, f"after row {start}") from None
            if end >= array.shape[0] and (absent := store.absent_chunks(array.path)):
                reading.warn(f"{name}: {_absence(array, absent)}")
        return held[start - held_from : stop - held_from]

    return StoredArray(array.shape, array.dtype, take)


def _absence(array: "zarr.Array[Any]", absent: int) -> str:
    sides = zip(array.shape, array.shards or array.chunks, strict=True)
    total = math.prod(math.ceil(length / side) for length, side in sides)
    return (
        f"{absent:,} of {total:,} {'shards' if array.shards else 'chunks'} are not stored and were "
        f"read as {array.fill_value}. zarr omits such chunks, but so does an unfinished copy."
    )
