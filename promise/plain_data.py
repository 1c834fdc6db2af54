"""Dataclasses of arrays and numbers as JSON beside named arrays, and back."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from promise.rows.blocks import Array

Record = TypeVar("Record", bound=type)


class _Format(NamedTuple):
    tag: str
    keys: dict[str, str]


_FORMATS: dict[type, _Format] = {}
_CLASSES: dict[str, type] = {}


def stored(tag: str, /, **keys: str) -> Callable[[Record], Record]:
    """Files know the dataclass as `tag`, and a field by its entry in `keys` or else by its name.

    Tags and keys are the file format. Classes may be renamed freely, and fields by adding a key.
    """

    def register(record: Record) -> Record:
        if _CLASSES.setdefault(tag, record) is not record:
            raise TypeError(f"two classes are stored as {tag}")
        names = [field.name for field in dataclasses.fields(record)]
        _FORMATS[record] = _Format(tag, {name: keys.get(name, name) for name in names})
        return record

    return register


def encode(value: Any, name: str, arrays: dict[str, Array]) -> dict[str, Any]:
    if dataclasses.is_dataclass(value):
        tag, keys = _FORMATS[type(value)]
        fields = {
            key: encode(getattr(value, f), f"{name}.{key}", arrays) for f, key in keys.items()
        }
        return {"record": tag, "fields": fields}
    if isinstance(value, np.ndarray):
        arrays[name] = value
        return {"array": name}
    if sparse.issparse(value):
        parts = {f"{name}.{part}": getattr(value, part) for part in ("data", "indices", "indptr")}
        arrays.update(parts)
        return {"sparse": list(parts), "shape": [int(size) for size in value.shape]}
    if isinstance(value, tuple) and any(map(dataclasses.is_dataclass, value)):
        return {"items": [encode(item, f"{name}.{i}", arrays) for i, item in enumerate(value)]}
    return {"value": value}


def decode(entry: dict[str, Any], arrays: dict[str, Array]) -> Any:
    if "record" in entry:
        record = _CLASSES[entry["record"]]
        names = {key: name for name, key in _FORMATS[record].keys.items()}
        return record(**{names[key]: decode(item, arrays) for key, item in entry["fields"].items()})
    if "array" in entry:
        return arrays[entry["array"]]
    if "sparse" in entry:
        return sparse.csr_array(tuple(arrays[part] for part in entry["sparse"]), entry["shape"])
    if "items" in entry:
        return tuple(decode(item, arrays) for item in entry["items"])
    value = entry["value"]
    return tuple(value) if isinstance(value, list) else value
