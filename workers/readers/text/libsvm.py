"""LIBSVM text: `label index:value ...`, cut up by Arrow's string kernels."""

import re
from collections.abc import Callable, Collection, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from promise.columns.cells import CellError, shown
from promise.columns.numbers import NumberStyle
from promise.rows.blocks import Array
from workers.limits import MAX_SPARSE_INDEX
from workers.readers.table import Batch, Table, file_error
from workers.readers.text.lines import Lines

# Commas are let through where CSV cannot have them, so that they are refused as LIBSVM.
_LABELLED = rb"[^\s:;,]+\s+(?:qid|-?\d+):[^\s:;]+"
_MANY_LABELS = rb"[-+\d,]+\s+\d+:\S+\s+\d+:\S*"
_UNLABELLED = rb"(?:qid|\d+):[^\s:,;]+"
_ROW = re.compile(rb"\s*(?:%s|%s|%s)(?:\s+\S+:|\s*$)" % (_LABELLED, _MANY_LABELS, _UNLABELLED))


def looks_like_libsvm(top: Lines) -> bool | None:
    """None when no line has more than one word, as when no row has any features."""
    lines = (line[:999].partition(b"#")[0] for line in top.text.split(b"\n", 2000)[:2000])
    telling = [line for line in lines if len(line.split()) > 1 or re.search(rb"[:,;]", line)]
    if not telling:
        return None
    return 2 * sum(bool(_ROW.match(line)) for line in telling) >= len(telling)


def libsvm_table(name: str, blocks: Iterator[Lines]) -> Table:
    def batches(words: Collection[int], unused: Collection[int]) -> Iterator[Batch]:
        return (batch for lines in blocks if len(batch := _parse(name, lines)))

    return Table(name, 1, batches, aside={0: "label"}, label=0, sparse=True)


def _parse(name: str, lines: Lines) -> Batch:
    text = pc.split_pattern(pa.array([lines.text], pa.string()), "\n").flatten()
    if b"#" in lines.text:
        text = pc.replace_substring_regex(text, "#.*", "")
    text = pc.ascii_trim_whitespace(text)
    kept = np.flatnonzero(pc.binary_length(text).to_numpy())
    split = pc.ascii_split_whitespace(text.take(kept))
    words, starts = split.flatten(), split.offsets.to_numpy()[:-1]
    row_of = pc.list_parent_indices(split).to_numpy()

    def locate(row: int) -> str:
        return f"line {lines.first + kept[row]}"

    first = words.take(starts)
    unlabelled = pc.match_substring(first, ":")
    is_pair = np.ones(len(words), bool)
    is_pair[starts] = unlabelled.to_numpy(zero_copy_only=False)
    if b"qid:" in lines.text:
        is_pair &= ~pc.starts_with(words, "qid:").to_numpy(zero_copy_only=False)
    row_of = row_of[is_pair]
    try:
        indices, values = _pairs(words.filter(is_pair))
    except CellError as error:
        raise file_error(name, error.cause, locate(row_of[error.row])) from None
    indptr = np.searchsorted(row_of, np.arange(len(kept) + 1)).astype(np.int32)
    x = sparse.csr_array((values, indices, indptr), shape=(len(kept), MAX_SPARSE_INDEX + 1))
    x.sort_indices()
    _refuse_repeats(name, x, row_of, locate)
    return Batch(x, {0: pc.if_else(unlabelled, None, first)}, locate)


def _pairs(words: pa.Array) -> tuple[Array, Array]:
    halves = pc.split_pattern(words, ":", max_splits=1)
    _require(words, pc.equal(pc.list_value_length(halves), 2), "is not of the form index:value.")
    indices, values = pc.list_element(halves, 0), pc.list_element(halves, 1)
    _require(words, pc.ascii_is_decimal(indices), "does not start with an index of 0 or more.")
    _require(words, pc.not_equal(values, ""), "has no value. Is the file cut short?")
    _require(words, pc.invert(pc.match_substring(values, ",")), "has a comma. Use a decimal point.")
    numbers = indices.cast(pa.float64())
    too_large = f"has an index above the limit of {MAX_SPARSE_INDEX:,}. Renumber the features."
    _require(words, pc.less_equal(numbers, float(MAX_SPARSE_INDEX)), too_large)
    try:
        return numbers.to_numpy().astype(np.int32), NumberStyle().parse(values).copy()
    except CellError as error:
        raise CellError(error.row, f"at index {indices[error.row]}, {error.cause}") from None


def _require(words: pa.Array, holds: pa.Array, cause: str) -> None:
    if (place := pc.index(holds, False).as_py()) >= 0:
        raise CellError(place, f"{shown(words[place].as_py())} {cause}")


def _refuse_repeats(
    name: str, x: sparse.csr_array, row_of: Array, locate: Callable[[int], str]
) -> None:
    repeats = np.flatnonzero((np.diff(x.indices) == 0) & (np.diff(row_of) == 0))
    if len(repeats):
        cause = f"index {x.indices[repeats[0]]} appears twice."
        raise file_error(name, cause, locate(row_of[repeats[0]]))
