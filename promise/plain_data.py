"""Dataclasses of arrays and numbers as JSON beside named arrays, and back."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from promise.data.rows import Array


def encode(value: Any, name: str, arrays: dict[str, Array]) -> dict[str, Any]:
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        fields = {key: encode(getattr(value, key), f"{name}.{key}", arrays) for key in names}
        return {"record": type(value).__name__, "fields": fields}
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


def decode(
    entry: dict[str, Any], arrays: dict[str, Array], records: Mapping[str, Callable[..., Any]]
) -> Any:
    if "record" in entry:
        fields = {key: decode(item, arrays, records) for key, item in entry["fields"].items()}
        return records[entry["record"]](**fields)
    if "array" in entry:
        return arrays[entry["array"]]
    if "sparse" in entry:
        return sparse.csr_array(tuple(arrays[part] for part in entry["sparse"]), entry["shape"])
    if "items" in entry:
        return tuple(decode(item, arrays, records) for item in entry["items"])
    value = entry["value"]
    return tuple(value) if isinstance(value, list) else value
