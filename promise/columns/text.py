"""Cells of free text, and which of their characters make up words."""

import unicodedata
from collections.abc import Sequence
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promise.columns.levels import as_text
from promise.rows.blocks import Array
from promise.rows.hashing import mix

# Scripts that are written without spaces: Thai, Lao, Tibetan, Burmese, Khmer, kana and Han.
UNSPACED = (
    *((0x0E00, 0x109F), (0x1780, 0x17FF), (0x3005, 0x312F)),
    *((0x31F0, 0x9FFF), (0xF900, 0xFAFF)),
)
# Every character from here on, such as an emoji, is a token of its own.
TABLE_SIZE = 0x10000
MOST_CHARACTERS = 100_000
# A token's hash is the sum of each character's code times the factor of its place.
PLACE_FACTORS = mix(np.arange(64)) | np.uint64(1)
# A term's hash is that of all but its last token, times this, plus the last one's.
TOKEN_FACTOR = np.uint64(0x9E3779B97F4A7C15)
# Accents, voicing marks and Hangul letters that macOS stores apart from their base.
_DECOMPOSED = r"[\x{300}-\x{36f}\x{1160}-\x{11ff}\x{3099}\x{309a}]"


def text_cells(cells: pa.Array) -> pa.Array:
    """Large strings with no nulls, in composed form and of bounded length."""
    text = as_text(cells).cast(pa.large_string()).fill_null("")
    letters, ends = utf8(text)
    if np.diff(ends).max(initial=0) > MOST_CHARACTERS:
        text = pc.utf8_slice_codeunits(text, 0, MOST_CHARACTERS)
    if (
        letters.max(initial=0) > 127
        and pc.any(apart := pc.match_substring_regex(text, _DECOMPOSED)).as_py()
    ):
        composed = [unicodedata.normalize("NFC", cell) for cell in text.filter(apart).to_pylist()]
        text = pc.replace_with_mask(text, apart, pa.array(composed, text.type))
    return text


def text_table(columns: Sequence[pa.Array]) -> pa.Table | None:
    """For `Rows.text`."""
    return pa.table(list(columns), [str(n) for n in range(len(columns))]) if columns else None


def lengths(text: pa.Array) -> Array:
    """A text's code: its number of characters, or NaN if it has none."""
    counts = pc.utf8_length(text).to_numpy()
    return np.where(counts > 0, counts, np.nan)


def utf8(text: pa.Array | pa.ChunkedArray) -> tuple[Array, Array]:
    """Large strings end to end, and the offsets that cut them apart."""
    if isinstance(text, pa.ChunkedArray):
        text = text.chunk(0) if text.num_chunks == 1 else text.combine_chunks()
    _, offsets, data = text.buffers()
    ends = np.frombuffer(offsets, np.int64, len(text) + 1, 8 * text.offset)
    return np.frombuffer(data or b"", np.uint8)[ends[0] : ends[-1]], ends - ends[0]


def from_utf8(letters: Array, ends: Array) -> pa.Array:
    return pa.LargeStringArray.from_buffers(len(ends) - 1, *map(pa.py_buffer, (ends, letters)))


def word_count(cell: str) -> float:
    """Roughly. Two characters of a script without spaces make a word."""
    unspaced = 0 if cell.isascii() else sum(map(_is_unspaced, cell[:100]))
    return max(cell.count(" ") + 1, unspaced / 2)


@cache
def character_codes() -> Array:
    """By code point: 0 between words, and otherwise the code point without its case or width.

    That is negative for a character that is a token by itself.
    """
    return np.array([_code(chr(point)) for point in range(TABLE_SIZE)], np.int32)


def _code(character: str) -> int:
    for fold in (lambda c: unicodedata.normalize("NFKC", c), str.lower, str.casefold):
        if len(folded := fold(character)) == 1 and ord(folded) < TABLE_SIZE:
            character = folded
    category = unicodedata.category(character)
    if category in ("So", "Sc", "Cn", "Co") or character in "!?%":
        return -ord(character)
    if category[0] not in "LNM" or "\ufe00" <= character <= "\ufe0f":
        return 0
    return -ord(character) if _is_unspaced(character) else ord(character)


def _is_unspaced(character: str) -> bool:
    point = ord(character)
    return any(low <= point <= high for low, high in UNSPACED)
