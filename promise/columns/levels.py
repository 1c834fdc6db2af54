"""The levels of a category: numbering them while importing, and finding them when predicting."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promise.columns.cells import (
    MISSING_NUMBERS,
    MISSING_WORDS,
    PADDING,
    SPREADSHEET_ERRORS,
    word_key,
)
from promise.rows.blocks import Array

# What Python takes to keep a word and its entry in a dictionary, beside its letters.
_WORD_BYTES = 130
# Arrow's calls cost more than they save on so few, and a wide table has many such columns.
_FEW_CELLS = 64
# The ways in which programs write a boolean. Pipelines change from one to another.
TRUTH_VALUES = dict.fromkeys(("true", "1", "1.0", "yes", "t", "y", "wahr", "vrai"), 1)
TRUTH_VALUES |= dict.fromkeys(("false", "0", "0.0", "no", "f", "n", "falsch", "faux"), 0)
_TWINS = {"true": "1", "1": "true", "false": "0", "0": "false"}
_WHOLE = re.compile(r"(-?)0*([0-9]+)(?:[.,]0+)?")


def as_text(cells: pa.Array) -> pa.Array:
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
        with suppress(pa.ArrowInvalid):  # Large codes would be written with an exponent.
            cells = cells.cast(pa.int64())
    return cells.cast(pa.string())


def distinct_words(cells: pa.Array) -> tuple[list[str], Array]:
    """The distinct cells as trimmed text, in order of appearance, and each row's place."""
    text = cells if cells.type == pa.string() else as_text(cells)
    if len(text) <= _FEW_CELLS:
        seen: dict[str, int] = {}
        places = [seen.setdefault(cell or "", len(seen)) for cell in text.to_pylist()]
        return [word.strip(PADDING) for word in seen], np.array(places, np.intp)
    encoded = text.fill_null("").dictionary_encode()
    return pc.utf8_trim(encoded.dictionary, PADDING).to_pylist(), encoded.indices.to_numpy()


def truth_values(cells: pa.Array) -> Array | None:
    """1, 0 and NaN, unless some cell is neither a boolean nor missing."""
    words, places = distinct_words(cells)
    keys = [word.lower() for word in words]
    if any(key not in TRUTH_VALUES and key not in MISSING_NUMBERS for key in keys):
        return None
    return np.array([TRUTH_VALUES.get(key, np.nan) for key in keys], np.float64)[places]


class Vocabulary:
    """Numbers words in order of appearance. Spellings that differ only in case are one word."""

    __slots__ = ("_codes", "_keys", "counts", "merged", "nbytes", "words")

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self._keys: list[str] = []
        self.words: list[str] = []
        self.counts = np.zeros(0, np.int64)
        self.merged: tuple[str, str] | None = None
        self.nbytes = 0

    def __contains__(self, word: str) -> bool:
        return word_key(word) in self._codes

    def encode(self, cells: pa.Array) -> Array:
        words, places = distinct_words(cells)
        codes = np.array([self.code(word) for word in words], np.intp)[places]
        new = np.zeros(len(self.words) - len(self.counts), np.int64)
        self.counts = np.concatenate([self.counts, new])
        np.add.at(self.counts, codes, 1)
        return codes.astype(np.float64)

    def code(self, word: str) -> int:
        code = self._codes.get(word)
        if code is None:
            key = word_key(word)
            if _TWINS.get(key) in self._codes and {*self._keys} <= {"", *_TWINS}:
                key = _TWINS[key]  # One file has True and False, and another 1 and 0.
            code = self._codes.setdefault(word if key == word else key, len(self.words))
            if code == len(self.words):
                self.words.append(word)
                self._keys.append(word if key == word else key)
            self._codes[word] = code
            self.nbytes += (_WORD_BYTES + len(word)) * (1 if key == word else 2)
        if word != self.words[code]:
            self.merged = self.words[code], word
        return code

    def sorted(self) -> tuple[list[str], Array]:
        """The words in an order that does not depend on the rows', and each code's place in it."""
        order = sorted(range(len(self.words)), key=self._keys.__getitem__)
        return [self.words[code] for code in order], np.argsort(order).astype(np.float64)


class Levels:
    """A trained category's words."""

    def __init__(self, words: Sequence[str]):
        self._words = words
        self._places = {word: place for place, word in enumerate(words)}

    def place(self, word: str) -> int | None:
        return self._places.get(word)

    def find(self, word: str) -> float | None:
        """The word's place; NaN for a gap where there is no blank level; None if it is unseen."""
        place = self._places.get(word)
        if place is not None:
            return place
        key = word_key(word)
        place = self._loose_places.get(key, self._loose_places.get(_plain_number(key)))
        if place is None and (key in MISSING_WORDS or key in SPREADSHEET_ERRORS):
            return self._places.get("", np.nan)
        return place

    @cached_property
    def _loose_places(self) -> dict[str, int]:
        places = {word_key(word): place for place, word in enumerate(self._words)}
        for key, place in list(places.items()):
            places.setdefault(_plain_number(key), place)
        if all(key in TRUTH_VALUES or key in MISSING_WORDS for key in places):
            meant = {TRUTH_VALUES.get(key): place for key, place in places.items()}
            # F alone is more likely a sex or a grade.
            if {0, 1} <= meant.keys() or any(len(key) > 1 for key in places.keys() & TRUTH_VALUES):
                places = {w: meant[v] for w, v in TRUTH_VALUES.items() if v in meant} | places
        return places


def _plain_number(key: str) -> str:
    """Spreadsheets and data frames turn the code 007 into 7 or 7.0."""
    found = _WHOLE.fullmatch(key)
    return found[1] + found[2] if found else key
