"""Read columns as numbers, times or categories, telling which from their first cells.

Later cells may prove that guess wrong, as when `3+` follows a million rows of 0, 1 and 2. The
import then reads its files again with what it has learned, so no result depends on row order.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from promise.columns.cells import LARGEST_VALUE, CellError
from promise.columns.kinds import Kind, Useless, are_ids, kind_of, kind_of_words, why_no_category
from promise.columns.levels import Vocabulary, distinct_words
from promise.columns.numbers import NumberStyle, looks_numeric
from promise.columns.times import TimeStyle
from promise.contract.errors import InputError
from promise.rows.blocks import Array
from workers.importing.cell_checks import naming, readable_cells, refuse_unusable
from workers.importing.problems import Problems
from workers.readers.table import Batch, Table

# Beyond this, columns whose words have hardly ever repeated are given up as ids or free text.
VOCABULARY_BYTES = 256 * 2**20
_WORDS_WEIGHED = 5_000
_OTHER_WAYS = " Or name the column in `categorical` or in `drop`."


class TypedColumns:
    """Columns go by key: their place among those read. The `known` kinds are not guessed.

    Where these are `inputs`, ids and free text are `left_out`, unless they are `wanted`.
    """

    def __init__(
        self,
        count: int,
        known: Mapping[int, Kind],
        times: TimeStyle,
        problems: Problems,
        *,
        inputs: bool = False,
        wanted: Sequence[int] = (),
    ):
        self._known, self._times, self._problems = known, times, problems
        self._inputs, self._wanted = inputs, set(wanted)
        self.kinds: list[Kind | None] = [known.get(key) for key in range(count)]
        self.vocabularies: dict[int, Vocabulary] = defaultdict(Vocabulary)
        self.left_out: dict[int, Useless] = {}
        self.doubts: dict[int, InputError] = {}
        self._late: set[int] = set()
        self._misfits: dict[int, Counter[str]] = defaultdict(Counter)
        self._misfit_rows: Counter[int] = Counter()
        self._first_codes = np.empty((0, count))
        self._rows = 0

    def keys(self, kind: Kind) -> list[int]:
        return [k for k, own in enumerate(self.kinds) if own == kind and k not in self.left_out]

    def read(self, table: Table, batch: Batch, columns: list[int]) -> Array:
        """Provisional codes. A column with a problem is left as NaN."""
        codes = _copy_of(batch.numbers, columns)
        for key, column in enumerate(columns):
            if key not in self.left_out and (column in batch.text or self.kinds[key] != "number"):
                with self._problems.noting(self.subject(key)):
                    self._read_column(table, batch, column, key, codes[:, key])
        codes[:, list(self.left_out)] = 0
        self._refuse_unusable(table, batch, codes, columns)
        if not self._rows:
            self._first_codes = codes[:_WORDS_WEIGHED].copy()
        self._rows += len(batch)
        if sum(words.nbytes for words in self.vocabularies.values()) > VOCABULARY_BYTES:
            self.leave_out_useless(early=True)
        return codes

    def subject(self, key: int) -> tuple[bool, int]:
        return self._inputs, key

    def _read_column(self, table: Table, batch: Batch, column: int, key: int, out: Array) -> None:
        guessing, is_text = self.kinds[key] is None, column in batch.text
        if guessing:
            if is_text:
                self.kinds[key] = _guess(readable_cells(table, batch, column), table.style)
            elif not np.isnan(out).all():
                self.kinds[key] = "number"
            if self.kinds[key] == "category" and self._rows:
                self._late.add(key)  # Its NA cells above were taken for gaps.
        kind = self.kinds[key]
        if kind and (is_text or kind != "number"):
            cells = readable_cells(table, batch, column)
            out[:] = np.nan
            with naming(table, batch, column):
                out[:] = self._codes(cells, key, table.style)
        if kind == "time" and self._times.doubt and key not in self.doubts:
            try:
                with naming(table, batch, column):
                    raise self._times.doubt
            except InputError as error:
                self.doubts[key] = error
        may_be_ids = guessing and kind == "number" and self._inputs
        if may_be_ids and (useless := are_ids(table.title(column), out)):
            self.left_out[key] = useless

    def _codes(self, cells: pa.Array, key: int, numbers: NumberStyle) -> Array:
        if self.kinds[key] == "category":
            return self.vocabularies[key].encode(cells)
        try:
            return self._times.parse(cells) if self.kinds[key] == "time" else numbers.parse(cells)
        except CellError as error:
            if error.field == "source" and key not in self._known:
                self._weigh_misfits(cells, key)
            if error.field == "source" and self._inputs and key not in self._wanted:
                error.cause += _OTHER_WAYS
            raise

    def _weigh_misfits(self, cells: pa.Array, key: int) -> None:
        if len(self._misfits[key]) < _WORDS_WEIGHED:
            words, places = distinct_words(cells[: _WORDS_WEIGHED * 100])
            self._misfits[key].update(dict(zip(words, np.bincount(places).tolist(), strict=True)))
        self._misfit_rows[key] += len(cells)

    def _refuse_unusable(
        self, table: Table, batch: Batch, codes: Array, columns: list[int]
    ) -> None:
        if -LARGEST_VALUE <= codes.min() <= codes.max() <= LARGEST_VALUE:
            return
        for key in np.flatnonzero((np.abs(codes) > LARGEST_VALUE).any(axis=0)).tolist():
            with self._problems.noting(self.subject(key)):
                refuse_unusable(table, batch, codes[:, key, None], [columns[key]])

    def leave_out_useless(self, *, early: bool = False) -> None:
        for key in self.vocabularies.keys() - self._wanted if self._inputs else ():
            if useless := why_no_category(self.vocabularies[key], early=early):
                self.left_out[key] = useless
                del self.vocabularies[key]

    def corrections(self) -> dict[int, Kind]:
        """The kinds to read the files again with, where the first cells were misleading."""
        found: dict[int, Kind] = dict.fromkeys(self._late - self.left_out.keys(), "category")
        for key in self.vocabularies.keys() - self._known.keys():
            words = self.vocabularies[key]
            if (kind := kind_of_words(words.words, words.counts)) in ("number", "time"):
                found[key] = kind or "number"
        for key, misfits in self._misfits.items():
            cells = misfits + self._fitting_cells(key)
            kind = kind_of_words(list(cells), np.array(list(cells.values())))
            if kind and kind != self.kinds[key]:
                found[key] = kind
        return found

    def _fitting_cells(self, key: int) -> Counter[str]:
        """An estimate of the cells in the batches that were read without a problem."""
        first, rows = self._first_codes[:, key], self._rows - self._misfit_rows[key]
        values, counts = np.unique(first[~np.isnan(first)], return_counts=True)
        spelled = values.astype("datetime64[s]") if self.kinds[key] == "time" else values
        counts = np.ceil(counts * rows / len(first)).astype(int)
        words = (str(value).removesuffix(".0") for value in spelled)
        return Counter(dict(zip(words, counts.tolist(), strict=True)))


def _copy_of(numbers: Array, columns: list[int]) -> Array:
    first, stop = columns[0], columns[0] + len(columns)
    if columns == list(range(first, stop)):  # Several times quicker than picking them.
        return numbers[:, first:stop].copy()
    return numbers.take(columns, axis=1)


def _guess(cells: pa.Array, numbers: NumberStyle) -> Kind | None:
    with suppress(CellError):  # Far quicker than a vote, and the usual case.
        likely = looks_numeric(str(cells[0]))
        if likely and not np.isnan(replace(numbers).parse(cells)).all():
            return "number"
    return kind_of(cells)
