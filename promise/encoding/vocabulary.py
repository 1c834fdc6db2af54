"""Choose a text column's terms: the commonest of those that several rows have."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa

from promise.columns.text import character_codes
from promise.encoding.tokens import Terms, terms_of
from promise.rows.blocks import Array
from promise.rows.hashing import mix

# A term that one row has teaches nothing, and would put that row's text into the model.
_LEAST_ROWS = 2
# Beyond this many counts, the rarer half is forgotten.
_MOST_COUNTED = 2**21


def choose_terms(
    chunks: Callable[[], Iterable[pa.ChunkedArray]], most: int, has_time: Callable[[], bool]
) -> tuple[list[str], Array]:
    """The terms and their inverse document frequencies. `chunks` is read twice."""
    keys, counts, rows = np.empty(0, np.uint64), np.empty(0), 0
    fresh: list[Array] = []
    for text in chunks():
        fresh += map(_once_a_cell, terms_of(text))
        rows += len(text)
        if sum(map(len, fresh)) > _MOST_COUNTED:
            (keys, counts), fresh = _counted(keys, counts, fresh, _MOST_COUNTED // 2), []
        if not has_time():
            break
    keys, counts = _counted(keys, counts, fresh, most)
    keys, counts = keys[counts >= _LEAST_ROWS], counts[counts >= _LEAST_ROWS]
    spelled = dict(_spellings(keys, chunks()))
    order = sorted(spelled, key=spelled.__getitem__)
    idf = 1 + np.log((1 + rows) / (1 + counts[order]))
    return [spelled[place] for place in order], idf.astype(np.float32)


def _once_a_cell(terms: Terms) -> Array:
    cells = np.repeat(mix(np.arange(len(terms.ends) - 1)), np.diff(terms.ends))
    return terms.keys[np.unique(terms.keys + cells, return_index=True)[1]]


def _counted(keys: Array, counts: Array, fresh: list[Array], most: int) -> tuple[Array, Array]:
    """With the `fresh` keys counted in, and only the `most` common kept, in order."""
    new, times = np.unique(np.concatenate([keys[:0], *fresh]), return_counts=True)
    keys, places = np.unique(np.r_[keys, new], return_inverse=True)
    counts = np.bincount(places, np.r_[counts, times])
    kept = np.sort(np.argsort(-counts, kind="stable")[:most])
    return keys[kept], counts[kept]


def _spellings(keys: Array, chunks: Iterable[pa.ChunkedArray]) -> Iterator[tuple[int, str]]:
    """Each key's place, and its term in lower case with single spaces."""
    codes = np.abs(character_codes())
    folded = np.where(codes, codes, ord(" ")).tolist()
    lacking = np.ones(len(keys), bool)
    for terms in (terms for text in chunks for terms in terms_of(text)):
        if not lacking.any():
            return
        distinct, first = np.unique(terms.keys, return_index=True)
        places = np.searchsorted(keys, distinct).clip(max=len(keys) - 1)
        new = (keys[places] == distinct) & lacking[places]
        lacking[places[new]], letters = False, terms.letters.tobytes()
        for place, (start, stop) in zip(
            places[new].tolist(), terms.spans[first[new]].tolist(), strict=True
        ):
            yield place, " ".join(letters[start:stop].decode().translate(folded).split())
