"""Tell from its cells what a column of text is: numbers, times, categories, ids or free text."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from promise.columns.cells import shown, word_key
from promise.columns.durations import duration_share
from promise.columns.levels import Vocabulary, distinct_words
from promise.columns.numbers import is_missing, looks_numeric
from promise.columns.text import word_count
from promise.columns.times import are_times, is_temporal
from promise.rows.blocks import Array

# A duration is stored as a number. "digits" is a category if it proves to hold long codes.
# "phrases" is a category whose cells are kept as text too, for each job to choose between.
Kind = Literal["number", "category", "time", "duration", "digits", "text", "phrases"]

_LOOKED_AT = 2_000
_PHRASE_WORDS, _SENTENCE_WORDS = 3, 8
# The most distinct numbers that are taken for grades when there are words among them.
_MAX_GRADES = 30
_RANGE = re.compile(r"[<>\u2264\u2265]=? ?\d+|\d+ ?(?:\+|(?:-|to) ?\d+|(?:or )?(?:more|less|plus))")
_CODE = re.compile(r"[A-Za-z]{1,3}[-. ]?\d[\w.]*")
_LONG_WHOLE = re.compile(r"-?[1-9][0-9]{15,40}")
_ID_NAME = re.compile(r"(?i:(.*[_ .-])?id)|.*[a-z]I[dD]")


class Useless(NamedTuple):
    """Why a model can learn nothing from a column's levels."""

    kind: Literal["id", "text"]
    description: str


def kind_of(cells: pa.Array) -> Kind | None:
    """None if every cell is missing."""
    if cells.null_count == len(cells):
        return None
    if is_temporal(cells):
        return "time"
    words, places = distinct_words(cells)
    return kind_of_words(words, np.bincount(places))


def kind_of_words(words: Sequence[str], counts: Array) -> Kind | None:
    step = len(words) // _LOOKED_AT + 1
    cells = {w: int(n) for w, n in zip(words[::step], counts[::step], strict=False)}
    # "none" alone is a category; among numbers it would have been a gap.
    only_none = any(word.lower() == "none" for word in cells)
    cells = {word: count for word, count in cells.items() if not is_missing(word)}
    if not cells:
        return "category" if only_none else None
    total, durations = sum(cells.values()), duration_share(words, counts)
    # Among a few, such as "1 day" and "2 days", a stray word is one more level.
    if durations == 1 or (durations > 0.95 and len(cells) > _MAX_GRADES):
        return "duration"
    if 2 * (are_times(list(cells)) @ np.array(list(cells.values()))) > total:
        return "time"
    others = {word: count for word, count in cells.items() if not looks_numeric(word)}
    if 2 * sum(others.values()) > total or _are_long_codes(words, counts):
        return "category"
    return "category" if _belong(others, len(cells) - len(others), total) else "number"


def _are_long_codes(words: Sequence[str], counts: Array) -> bool:
    """Whole numbers that repeat, of which even float64 would make two into one."""
    long = {int(word) for word in words if len(word) > 15 and _LONG_WHOLE.fullmatch(word)}
    return len(set(map(float, long))) < len(long) and 2 * len(words) <= counts.sum()


def are_codes(words: Sequence[str], counts: Array) -> bool:
    """For a column of mostly numbers that its source calls text, such as 250.83, 428 and V42."""
    others = [word for word in words if not looks_numeric(word) and not is_missing(word)]
    return bool(others) and (2 * len(words) <= counts.sum() or all(map(_CODE.fullmatch, others)))


def _belong(words: dict[str, int], distinct_numbers: int, total: int) -> bool:
    """Whether the words among a column's numbers are levels like them, rather than slips."""
    # A spreadsheet's errors start with # in every language.
    count = sum(count for word, count in words.items() if not word.startswith("#"))
    if distinct_numbers <= _MAX_GRADES:
        if any(_RANGE.fullmatch(word_key(word)) for word in words):
            return True
        if count >= max(3, 0.02 * total) and total >= 3 * distinct_numbers:
            return True
    if len(words) >= 3 and all(map(_CODE.fullmatch, words)) and total >= 3 * distinct_numbers:
        return True
    return len(words) >= 10 and count >= 0.05 * total  # Such as tickets 113803 and PC 17599.


def why_no_category(vocabulary: Vocabulary, *, early: bool = False) -> Useless | None:
    """What a column holds if its words repeat too seldom to learn from.

    `early` in a file, the words of a large category have seldom repeated either.
    """
    some, distinct, cells = _filled(vocabulary)
    if distinct < 10 or 2 * distinct <= cells:
        return None
    sentences = 2 * sum(word.count(" ") >= 3 for word in some) > len(some)
    if distinct <= (0.99 if early else 0.9) * cells and not (sentences and distinct > 50):
        return None
    evidence = f"{distinct:,} different values in {cells:,} cells, such as {shown(some[0])}"
    if sentences or _most_have(some, _PHRASE_WORDS):
        return Useless("text", f"free text ({evidence})")
    return Useless("id", f"ids or names ({evidence})")


def are_phrases(vocabulary: Vocabulary) -> bool:
    """Whether a category's words may tell more than its levels, as with the titles of reviews."""
    some, distinct, cells = _filled(vocabulary)
    words = _PHRASE_WORDS if 2 * distinct > cells else _SENTENCE_WORDS
    return distinct > max(50, cells / 10) and _most_have(some, words)


def _filled(vocabulary: Vocabulary) -> tuple[list[str], int, int]:
    """Of the cells that are not blank: some values, how many differ, and how many there are."""
    words, counts = vocabulary.words, vocabulary.counts
    blank = words.index("") if "" in vocabulary else None
    cells = int(counts.sum() - (0 if blank is None else counts[blank]))
    return [word for word in words[:_LOOKED_AT] if word], len(words) - (blank is not None), cells


def _most_have(cells: Sequence[str], words: int) -> bool:
    return 2 * sum(word_count(cell) >= words for cell in cells) > len(cells)


def are_ids(name: str | None, values: Array) -> Useless | None:
    """Whole numbers that all differ, under a name such as `id` or `user_id`."""
    if len(values) < 10 or not _ID_NAME.fullmatch(name or ""):
        return None
    differ = (values == np.round(values)).all() and len(np.unique(values)) == len(values)
    return Useless("id", "ids, a different number in each row") if differ else None
