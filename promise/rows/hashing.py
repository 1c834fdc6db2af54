"""64-bit hashes of row numbers, of rows' inputs and of groups' names."""

import zlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promise.columns.cells import PADDING, CellError, shown, word_key
from promise.columns.levels import as_text
from promise.rows.blocks import Array, Matrix, Rows

# The key of a row whose group is not given.
BLANK = 0
_CACHED_VALUES = 2**14
# Text of which `word_key` would change more than the case.
_IRREGULAR = r"[^ -~]|^ | $|  "


def mix(numbers: Array) -> Array:
    """SplitMix64: one-to-one, so no two numbers tie."""
    mixed = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))


def row_hashes(x: Matrix) -> Array:
    """The same for equal rows, whether dense or sparse."""
    if not isinstance(x, np.ndarray):
        return mix(_sums(_bits(x.data) * _factors(x.indices), x.indptr))
    factors, step = _factors(np.arange(x.shape[1])), 1 + _CACHED_VALUES // x.shape[1]
    sums = np.empty(len(x), np.uint64)
    for start in range(0, len(x), step):
        np.einsum("ij,j->i", _bits(x[start : start + step]), factors, out=sums[start:][:step])
    return mix(sums)


def identifying_values(rows: Rows) -> Matrix:
    """The inputs, with a checksum of each text: rows that differ in their text are no copies."""
    if rows.text is None:
        return rows.x
    cells = (text.cast(pa.large_binary()).to_pylist() for text in rows.text.columns)
    return np.column_stack([rows.x, *(list(map(zlib.crc32, own)) for own in cells)])


def group_keys(cells: pa.Array) -> Array:
    """The same for cells that would be one level of a category, and BLANK for empty ones."""
    if isinstance(cells.type, pa.BaseExtensionType):
        cells = cells.storage
    if not (pa.types.is_fixed_size_binary(cells.type) or cells.type == pa.binary()):
        try:
            cells = _normalised(as_text(cells).fill_null(""))
        except pa.ArrowException:
            raise CellError(0, f"{shown(cells.type)} cannot name a group.", "group") from None
    letters, ends = _bytes(cells.cast(pa.binary()).fill_null(b""))
    lengths = np.diff(ends)
    places = np.arange(len(letters)) - np.repeat(ends[:-1], lengths)
    terms = _factors(np.arange(lengths.max(initial=0))).take(places)
    terms *= letters
    return np.where(lengths > 0, mix(_sums(terms, ends) + lengths.astype(np.uint64)), BLANK)


def _normalised(text: pa.Array) -> pa.Array:
    letters = _bytes(text)[0]
    if letters.min(initial=ord("!")) <= ord(" ") or letters.max(initial=0) > ord("~"):
        irregular = pc.match_substring_regex(text, _IRREGULAR)
        words = text.filter(irregular).dictionary_encode()
        keys = [word_key(word.strip(PADDING)) for word in words.dictionary.to_pylist()]
        regular = pa.array(keys, pa.string()).take(words.indices)
        text = pc.replace_with_mask(text, irregular, regular)
    return pc.ascii_lower(text)


def _bytes(cells: pa.Array) -> tuple[Array, Array]:
    """All the cells end to end, and the offsets that cut them apart."""
    _, offsets, data = cells.buffers()
    ends = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return np.frombuffer(data or b"", np.uint8)[ends[0] : ends[-1]], ends - ends[0]


def _bits(values: Array) -> Array:
    """Small whole numbers differ only in their top bits, which a product would push out."""
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)  # -0.0 becomes 0.0
    bits ^= bits >> np.uint64(32)
    return bits


def _factors(places: Array) -> Array:
    return mix(places) | np.uint64(1)


def _sums(terms: Array, ends: Array) -> Array:
    totals = np.zeros(len(terms) + 1, np.uint64)
    np.cumsum(terms, out=totals[1:])
    return np.diff(totals[ends])
