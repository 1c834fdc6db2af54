"""Long lists and arrays inside JSON, where a million levels would otherwise take 50 MB."""

import base64
import json
import zlib
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from promise.rows.blocks import Array

_MAX_PLAIN_WORDS, _MAX_LISTED_WORDS = 1_000, 50_000
_KINDS = {"float16": "<f2", "float32": "<f4", "int64": "<i8"}


class ManyWords(Sequence[str]):
    """In one string, since each of a job's processes would spend 70 MB on a million."""

    def __init__(self, words: list[str]):
        self._text = "".join(words)
        self._ends = np.r_[0, np.fromiter(map(len, words), np.intp, len(words)).cumsum()]

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, which: Any) -> Any:
        starts, ends = self._ends[:-1][which], self._ends[1:][which]
        if not isinstance(which, slice):
            return self._text[starts:ends]
        return [self._text[a:b] for a, b in zip(starts.tolist(), ends.tolist(), strict=True)]

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), _MAX_LISTED_WORDS):
            yield from self[start : start + _MAX_LISTED_WORDS]

    @cached_property
    def packed(self) -> str:
        return _pack(json.dumps(self[:]).encode())


def held_words(words: list[str]) -> Sequence[str]:
    return words if len(words) <= _MAX_LISTED_WORDS else ManyWords(words)


def pack_words(words: Sequence[str]) -> Sequence[str] | str:
    if isinstance(words, ManyWords):
        return words.packed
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
