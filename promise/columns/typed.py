"""Read columns as numbers, times or categories, telling which from their first cells.

Later cells may prove that guess wrong, as when `3+` follows a million rows of 0, 1 and 2. The
import then reads its files again with what it has learned, so no result depends on row order.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from promise.columns.cells import LARGEST_EXACT, LARGEST_VALUE, CellError, shown
from promise.columns.durations import parse_durations
from promise.columns.kinds import (
    Kind,
    Useless,
    are_codes,
    are_ids,
    are_phrases,
    kind_of,
    kind_of_words,
    why_no_category,
)
from promise.columns.levels import Vocabulary, distinct_words, truth_values
from promise.columns.numbers import NumberStyle, looks_numeric
from promise.columns.problems import Problems
from promise.columns.remarks import CellCount, ErrorCells
from promise.columns.text import lengths, text_cells, text_table
from promise.columns.times import DAY, TimeStyle
from promise.columns.usable import first_unusable, stand_ins
from promise.contract.errors import InputError
from promise.rows.blocks import Array

# Beyond this, columns whose words have hardly ever repeated are given up as ids or free text.
VOCABULARY_BYTES = 256 * 2**20
_WORDS_WEIGHED = 5_000


class Cells(NamedTuple):
    """Some rows, by key. `numbers` is overwritten, and has NaN for the columns in `text`.

    A source with types declares its `strings` to be text.
    """

    numbers: Array
    text: Collection[int]
    column: Callable[[int], pa.Array]
    error: Callable[[int, CellError], InputError]
    style: NumberStyle
    strings: Collection[int]
    title: Callable[[int], str | None] = lambda key: None


class TypedColumns:
    """Columns go by key: their place among those read. The `known` kinds are not guessed.

    Where these are `inputs`, ids are `left_out` unless they are `wanted`, and the numbers that
    are not `wanted` may be infinite. Free text is among the `corrections`, and on the next reading
    `text` has its latest cells.
    `advice` ends the error for a cell that does not fit a guessed kind.
    A time's code is its local clock, and `instants` has the latest rows' times in UTC.
    """

    def __init__(
        self,
        count: int,
        known: Mapping[int, Kind],
        times: TimeStyle,
        problems: Problems,
        inputs: bool = False,
        wanted: Sequence[int] = (),
        advice: str = "",
    ):
        self._known = {key for key, kind in known.items() if kind != "digits"}
        self._times, self._problems = times, problems
        self._inputs, self._wanted, self._advice = inputs, set(wanted), advice
        self.kinds: list[Kind | None] = [
            "category" if known.get(key) in ("digits", "phrases") else known.get(key)
            for key in range(count)
        ]
        self.texts = sorted(key for key, kind in known.items() if kind in ("text", "phrases"))
        # Text that nobody asked for follows the other inputs, so that a job can do without it.
        self.appended = [k for k in self.texts if known[k] == "text" and k not in self._wanted]
        self._text: dict[int, pa.Array] = {}
        self.vocabularies: dict[int, Vocabulary] = defaultdict(Vocabulary)
        self.left_out: dict[int, Useless] = {}
        self.doubts: dict[int, InputError] = {}
        self.instants: dict[int, Array] = {}
        self._local_times: set[int] = set()
        self._errors = ErrorCells()
        self._infinite = CellCount("with an infinite value ranked beyond every number")
        self._late: set[int] = set()
        self._strings: set[int] = set()
        self._misfits: dict[int, Counter[str]] = defaultdict(Counter)
        self._misfit_rows: Counter[int] = Counter()
        self._first_codes = np.empty((0, count))
        self._rows = 0
        self.kept: list[int] = []
        self._sorted_codes: dict[int, Array] = {}

    def keys(self, kind: Kind) -> list[int]:
        return [k for k, own in enumerate(self.kinds) if own == kind and k not in self.left_out]

    @property
    def text(self) -> pa.Table | None:
        return text_table([self._text[key] for key in self._appended_last(self.texts)])

    def _appended_last(self, keys: Iterable[int]) -> list[int]:
        return sorted(keys, key=self.appended.__contains__)

    def read(self, cells: Cells) -> Array:
        """Provisional codes. A column with a problem is left as NaN."""
        codes = cells.numbers
        self._strings.update(cells.strings)
        for key, kind in enumerate(self.kinds):
            if key not in self.left_out and (key in cells.text or kind != "number"):
                with self._problems.noting(self.subject(key)):
                    self._read_column(cells, key, codes[:, key])
        codes[:, list(self.left_out)] = 0
        self._refuse_unusable(cells, codes)
        if not self._rows:
            self._first_codes = codes[:_WORDS_WEIGHED].copy()
        self._rows += len(codes)
        if sum(words.nbytes for words in self.vocabularies.values()) > VOCABULARY_BYTES:
            self.leave_out_useless(early=True)
        return codes

    def subject(self, key: int) -> tuple[bool, int]:
        return self._inputs, key

    def _read_column(self, cells: Cells, key: int, out: Array) -> None:
        if key in self.texts:
            self._text[key] = text_cells(cells.column(key))
            if self.kinds[key] == "text":
                out[:] = lengths(self._text[key])
                return
        guessing, is_text = self.kinds[key] is None, key in cells.text
        column = self._errors.emptied(key, cells.column(key)) if is_text else None
        if guessing and is_text:
            self.kinds[key] = _guess(column, cells.style)
        elif guessing and not np.isnan(out).all():
            self.kinds[key] = "number"
        if guessing and self.kinds[key] == "category" and self._rows:
            self._late.add(key)  # Its NA cells above were taken for gaps.
        kind = self.kinds[key]
        if kind and (is_text or kind != "number"):
            out[:] = np.nan
            try:
                out[:] = self._codes(column if is_text else cells.column(key), key, cells.style)
            except CellError as error:
                raise cells.error(key, error) from None
        if kind == "time" and self._times.doubt and key not in self.doubts:
            self.doubts[key] = cells.error(key, self._times.doubt)
        may_be_ids = guessing and kind == "number" and self._inputs and key not in self._wanted
        if may_be_ids and (useless := are_ids(cells.title(key), out)):
            self.left_out[key] = useless

    def _codes(self, cells: pa.Array, key: int, numbers: NumberStyle) -> Array:
        if self.kinds[key] == "category":
            return self.vocabularies[key].encode(cells)
        try:
            if self.kinds[key] == "duration" and cells.type == pa.string():
                return parse_durations(cells)
            return self._clocks(cells, key) if self.kinds[key] == "time" else numbers.parse(cells)
        except CellError as error:
            first = np.nan_to_num(self._first_codes[:, key])
            flags = self.kinds[key] == "number" and np.isin(first, (0, 1)).all()
            if flags and key not in self._wanted and (values := truth_values(cells)) is not None:
                return values
            if error.field == "source" and key not in self._known:
                self._weigh_misfits(cells, key)
            if error.field == "source" and self._inputs and key not in self._wanted:
                error.cause += self._advice
            raise

    def _clocks(self, cells: pa.Array, key: int) -> Array:
        self.instants[key], local, says_utc = self._times.read(cells)
        if not says_utc:
            self._local_times.add(key)
        return local

    def _weigh_misfits(self, cells: pa.Array, key: int) -> None:
        if len(self._misfits[key]) < _WORDS_WEIGHED:
            words, places = distinct_words(cells[: _WORDS_WEIGHED * 100])
            self._misfits[key].update(dict(zip(words, np.bincount(places).tolist(), strict=True)))
        self._misfit_rows[key] += len(cells)

    def _refuse_unusable(self, cells: Cells, codes: Array) -> None:
        if not codes.size or -LARGEST_VALUE <= codes.min() <= codes.max() <= LARGEST_VALUE:
            return
        for key in np.flatnonzero((np.abs(codes) > LARGEST_VALUE).any(axis=0)).tolist():
            values, infinite = codes[:, key], np.isinf(codes[:, key])
            if self._inputs and key not in self._wanted and infinite.any():
                self._infinite.add(key, int(infinite.sum()), values[infinite][0])
                values = np.where(infinite, 0, values)
            if found := first_unusable(values[:, None]):
                self._problems.add(self.subject(key), cells.error(key, CellError(*found[::2])))

    def leave_out_useless(self, *, early: bool = False) -> None:
        for key in self.vocabularies.keys() - {*self._wanted, *self.texts} if self._inputs else ():
            if useless := why_no_category(self.vocabularies[key], early=early):
                self.left_out[key] = useless
                del self.vocabularies[key]

    def finish(self, finite_range: Callable[[int], tuple[float, float]]) -> dict[str, Any]:
        """The fields of a schema that say what the `kept` columns are."""
        self.leave_out_useless()
        self.kept = self._appended_last(k for k in range(len(self.kinds)) if k not in self.left_out)
        places, categories = {key: place for place, key in enumerate(self.kept)}, {}
        for key in self.keys("category"):
            categories[places[key]], self._sorted_codes[key] = self.vocabularies[key].sorted()
        return {
            "categories": categories,
            "times": tuple(places[key] for key in self.keys("time")),
            "local_times": tuple(places[k] for k in self.keys("time") if k in self._local_times),
            "infinities": {
                places[key]: stand_ins(*finite_range(key))
                for key in self._infinite.counts.keys() & places.keys()
            },
            "ignored": tuple(sorted(self.left_out)),
            "texts": tuple(sorted(places[key] for key in self.texts)),
            "appended": tuple((key, key) for key in self.appended),
            "day_first": self._times.day_first,
        }

    def remarks(self, describe: Callable[[int], str]) -> list[str]:
        found = [*self._errors.remarks(describe), *self._infinite.remarks(describe)]
        for key in sorted(self._strings & self.vocabularies.keys() - self._wanted):
            words = self.vocabularies[key]
            if self._inputs and kind_of_words(words.words, words.counts) == "number":
                example = next((w for w in words.words if w and not looks_numeric(w)), "")
                cause = f"it is stored as text, and has words such as {shown(example)}"
                found.append(f"The numbers in {describe(key)} are categories, since {cause}.")
        return found

    def settle(self, x: Array) -> Array:
        """Provisional codes as final ones, once finished. Overwrites `x`."""
        for key, codes in self._sorted_codes.items():
            x[:, key] = codes[x[:, key].astype(np.intp)]
        return x.take(self.kept, axis=1) if self.left_out or self.appended else x

    def corrections(self) -> dict[int, Kind]:
        """The kinds to read the files again with, where the first cells were misleading."""
        found: dict[int, Kind] = dict.fromkeys(self._late - self.left_out.keys(), "category")
        for key in self.vocabularies.keys() - self._known:
            words = self.vocabularies[key]
            if (kind := self._kind(key, words.words, words.counts)) not in (None, "category"):
                found[key] = kind or "number"
        large = (np.abs(self._first_codes) >= LARGEST_EXACT) & np.isfinite(self._first_codes)
        for key in set(np.flatnonzero(large.any(axis=0)).tolist()) - self._known - self._wanted:
            first = self._first_codes[:, key]
            if 2 * len(np.unique(first)) <= len(first):
                found[key] = "digits"
        for key, misfits in self._misfits.items():
            cells = misfits + self._fitting_cells(key)
            kind = self._kind(key, list(cells), np.array(list(cells.values())))
            if kind and kind != self.kinds[key]:
                found[key] = kind
        return found if self._problems or not self._inputs else self._free_text() | found

    def _free_text(self) -> dict[int, Kind]:
        """Only all the rows tell it from a category of many levels."""
        found: dict[int, Kind] = {
            k: "text" for k, why in self.left_out.items() if why.kind == "text"
        }
        for key in self.vocabularies.keys() - self._wanted:
            useless = why_no_category(self.vocabularies[key])
            if useless.kind == "text" if useless else are_phrases(self.vocabularies[key]):
                found[key] = "text" if useless else "phrases"
        return found

    def _kind(self, key: int, words: Sequence[str], counts: Array) -> Kind | None:
        kind = kind_of_words(words, counts)
        may_be_codes = kind == "number" and self._inputs and key in self._strings
        return "category" if may_be_codes and are_codes(words, counts) else kind

    def _fitting_cells(self, key: int) -> Counter[str]:
        """An estimate of the cells in the batches that were read without a problem."""
        first, rows = self._first_codes[:, key], self._rows - self._misfit_rows[key]
        values, counts = np.unique(first[~np.isnan(first)], return_counts=True)
        words = [str(value).removesuffix(".0") for value in values]
        if self.kinds[key] == "duration":
            words = [f"{value:f} sec" for value in values]
        elif self.kinds[key] == "time":
            clocks = ((values >= 0) & (values < DAY)).all()  # They may yet prove to be durations.
            words = [str(time)[11 if clocks else 0 :] for time in values.astype("datetime64[s]")]
        counts = np.ceil(counts * rows / len(first)).astype(int)
        return Counter(dict(zip(words, counts.tolist(), strict=True)))


def _guess(cells: pa.Array, numbers: NumberStyle) -> Kind | None:
    with suppress(CellError):  # Far quicker than a vote, and the usual case.
        likely = looks_numeric(str(cells[0]))
        if likely and not np.isnan(replace(numbers).parse(cells)).all():
            return "number"
    return kind_of(cells)
