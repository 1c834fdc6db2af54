"""Columns of words: telling them from numbers, and numbering their categories."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promise.data.cells import MISSING_WORDS, PADDING, CellError, listed, shown, word_key
from promise.data.labels import MAX_CLASSES, Label
from promise.data.numbers import is_missing, looks_numeric
from promise.data.rows import Array
from workers.limits import MAX_CATEGORIES

_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    r"\d{4}-\d\d(?:-\d\d?)?(?:[ t].*)?|\d{1,4}([-/.])\d\d?\1\d{1,4}(?:[ t,].*)?|\d\d?:\d\d.*"
    rf"|(?:[a-z]+,? )?(?:\d\d?\w*\.?[- /]{_MONTH}|{_MONTH}(?: \d\d?\w*)?),?[- /]\d{{2,4}}\b.*"
)
_DROP = "Leave it out with `drop`."
_LOOKED_AT = 2_000


def holds_words(cells: pa.Array) -> bool | None:
    """Whether words outnumber numbers in a column of text; None if all of it is missing."""
    counted = pc.value_counts(cells.drop_null())
    words = numbers = dates = absent = 0
    for entry in counted[:_LOOKED_AT].to_pylist():
        cell, count = entry["values"], entry["counts"]
        if _DATE.fullmatch(word_key(cell.strip(PADDING))):
            dates += count
        elif is_missing(cell):
            absent += count * (word_key(cell.strip(PADDING)) not in MISSING_WORDS)
        elif looks_numeric(cell):
            numbers += count
        else:
            words += count
    if dates > words + numbers:
        example = next(c for c in counted.field("values").to_pylist() if not is_missing(c))
        row = pc.index(cells, example).as_py()
        raise CellError(row, f"it holds dates or times, such as {shown(example)}. {_DROP}", "drop")
    if words + dates + numbers == 0:
        # "none" alone is a category; among numbers it would have been a gap.
        return True if absent else None
    return words + dates > numbers


def distinct_words(cells: pa.Array) -> tuple[list[str], Array]:
    """The distinct cells, trimmed and in order of appearance, and each row's place among them."""
    encoded = cells.fill_null("").dictionary_encode()
    return pc.utf8_trim(encoded.dictionary, PADDING).to_pylist(), encoded.indices.to_numpy()


class Vocabulary:
    """Numbers words in order of appearance. Spellings that differ only in case are one word."""

    def __init__(self, is_label: bool = False):
        self._is_label = is_label
        self._codes: dict[str, int] = {}
        self._spellings: list[str] = []
        self._counts: Counter[int] = Counter()
        self.merged: tuple[str, str] | None = None

    def encode(self, cells: pa.Array) -> Array:
        words, places = distinct_words(cells)
        codes = np.full(len(words), np.nan)
        for place, (word, count) in enumerate(zip(words, np.bincount(places), strict=True)):
            key = word_key(word)
            if key in MISSING_WORDS:
                continue
            if key not in self._codes:
                self._add(key, word, places, place)
            code = codes[place] = self._codes[key]
            self._counts[code] += int(count)
            if word != self._spellings[code]:
                self.merged = self._spellings[code], word
        return codes[places]

    def _add(self, key: str, word: str, places: Array, place: int) -> None:
        if len(self._codes) == (MAX_CLASSES if self._is_label else MAX_CATEGORIES):
            row = int(np.argmax(places == place))
            if self._is_label:
                cause = (
                    f"{shown(word)} is one label more than the limit of {MAX_CLASSES:,} classes."
                )
                raise CellError(row, f"{cause} Is this column the label?", "label")
            cause = f"it has more than {MAX_CATEGORIES:,} different words, as ids or free text do."
            raise CellError(row, f"{cause} {_DROP}", "drop")
        self._codes[key] = len(self._codes)
        self._spellings.append(word)

    def objection(self) -> str | None:
        """Why, seen whole, the column is not one of categories."""
        distinct, cells = len(self._codes), self._counts.total()
        if (distinct >= 10 and distinct > 0.9 * cells) or (distinct > 50 and distinct > cells / 2):
            return (
                f"it has {distinct} different words in {cells} cells, as ids or free text do, "
                f"such as {shown(self._spellings[0])}. {_DROP}"
            )
        words = [word for word in self._spellings if not looks_numeric(word)]
        if 2 * sum(self._counts[self._codes[word_key(word)]] for word in words) < cells:
            return f"it is mostly numbers, but also holds {listed(words, 3)}. Correct those cells."
        return None

    def sorted_words(self) -> list[str]:
        return [self._spellings[self._codes[key]] for key in self._order()]

    def classes(self) -> list[Label]:
        keys = self._order()
        if set(keys) <= {"false", "true"}:
            return [key == "true" for key in keys]
        return list(self.sorted_words())

    def sort_codes(self, codes: Array) -> Array:
        """Codes from `encode` as places in `sorted_words`, which do not depend on row order."""
        places = np.append(np.argsort([self._codes[key] for key in self._order()]), np.nan)
        return places[np.nan_to_num(codes, nan=-1).astype(np.intp)]

    def _order(self) -> list[str]:
        positive = ("true", "yes") if self._is_label and len(self._codes) == 2 else ()
        return sorted(self._codes, key=lambda key: (key in positive, key))
