"""Long lists and arrays inside JSON, where a million levels would otherwise take 50 MB."""

import base64
import json
import zlib
from typing import Any

import numpy as np

from promise.rows.blocks import Array

_MAX_PLAIN_WORDS = 1_000
_KINDS = {"float16": "<f2", "float32": "<f4", "int64": "<i8"}


def pack_words(words: list[str]) -> list[str] | str:
    return words if len(words) <= _MAX_PLAIN_WORDS else _pack(json.dumps(words).encode())


def unpack_words(saved: list[str] | str) -> list[str]:
    return json.loads(_unpack(saved)) if isinstance(saved, str) else saved


def pack_array(values: Array, kind: str = "float32") -> dict[str, Any]:
    return {"shape": list(values.shape), kind: _pack(values.astype(_KINDS[kind]).tobytes())}


def unpack_array(saved: dict[str, Any]) -> Array:
    (kind,) = saved.keys() - {"shape"}
    return np.frombuffer(_unpack(saved[kind]), _KINDS[kind]).reshape(saved["shape"])


def _pack(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data, 1)).decode()


def _unpack(text: str) -> bytes:
    try:
        return zlib.decompress(base64.b64decode(text))
    except zlib.error as error:
        raise ValueError(f"a packed list cannot be read ({error})") from None
