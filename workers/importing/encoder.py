"""The first pass of an import: turn tables into rows of codes, and learn their schema."""

from collections import Counter
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from promise.columns.cells import counted, listed
from promise.columns.kinds import Kind
from promise.columns.problems import Problems
from promise.columns.times import TimeStyle
from promise.columns.typed import TypedColumns
from promise.contract.columns import Column
from promise.contract.datasets import ImportOptions
from promise.encoding.schema import Schema
from promise.rows.blocks import Matrix, Rows
from promise.rows.hashing import group_keys
from workers.importing.background import ahead
from workers.importing.cell_checks import (
    cells_in,
    check_offsets,
    locator_among,
    naming,
    read_weights,
    refuse_unusable,
    require_blank,
    without_zero_weights,
)
from workers.importing.columns import (
    Roles,
    choose_roles,
    column_name,
    describe_file,
    proper_columns,
    same_roles,
)
from workers.importing.label_column import LabelColumn
from workers.importing.ranges import Ranges
from workers.importing.sparse_columns import SparseColumns
from workers.importing.suspects import Extremes, leak_warnings, outlier_warnings
from workers.importing.totals import marking_totals
from workers.readers.table import Batch, Table

# How much further a doomed import reads, to find its other problems.
_BATCHES_AFTER_A_PROBLEM = 50
_COLUMNS_NAMED = 5
_ADVICE = " Or name the column in `categorical` or in `drop`."


@dataclass(frozen=True)
class Findings:
    """What an earlier reading of the same files learned too late."""

    kinds: dict[int, Kind] = field(default_factory=dict)
    label_kind: Kind | None = None
    day_first: bool | None = None


class Encoder:
    """Words get provisional codes, since their order depends on rows yet unread.

    `encode` yields no more rows once there are `problems`.
    """

    def __init__(self, options: ImportOptions, findings: Findings, warn: Callable[[str], None]):
        self._options, self._findings, self._warn = options, findings, warn
        self.problems = Problems()
        self.label = LabelColumn(options, findings.label_kind, self.problems, warn)
        self.sparse: SparseColumns | None = None
        self._first: tuple[Table, Roles] | None = None
        given = options.day_first
        self._times = TimeStyle(findings.day_first if given is None else given)
        self._inputs = TypedColumns(0, {}, self._times, self.problems)
        self._ranges, self._extremes = Ranges(), Extremes()
        self._gaps: Counter[int] = Counter()
        self._unlabelled = self._doomed_batches = self.zero_weights = self.text_bytes = 0

    @property
    def first_table(self) -> Table | None:
        return self._first[0] if self._first else None

    @property
    def has_given_up(self) -> bool:
        return self._doomed_batches > _BATCHES_AFTER_A_PROBLEM

    def encode(self, table: Table, *, testing: bool = False) -> Generator[Rows, None, None]:
        roles = same_roles(table, *self._first, self._warn) if self._first else self._begin(table)
        assert roles.label is not None
        words = {roles.inputs[key] for key in (*self._inputs.keys("category"), *self._inputs.texts)}
        words |= {roles.label} if self.label.is_words else set()
        words |= set() if roles.group is None else {roles.group}
        table.verbatim.add(roles.label)  # A label such as 001 keeps its zeros.
        unused = roles.unused(table) | {roles.inputs[key] for key in self._inputs.left_out}

        def is_level(column: int, word: str) -> bool:
            known = {roles.inputs[key]: words for key, words in self._inputs.vocabularies.items()}
            return word in known.get(column, ())

        with closing(ahead(table.batches(words, unused))) as batches:
            for batch, has_totals in marking_totals(batches, is_level):
                if has_totals:
                    place = batch.locate(len(batch) - 1)
                    self._warn(f"{table.name}, {place}: the closing row of totals was left out.")
                    batch = batch.without_last_row()
                count, batch = len(batch), without_zero_weights(table, batch, roles.weight)
                self.zero_weights += count - len(batch)
                if len(batch) and (rows := self._rows(table, roles, batch, testing)):
                    yield rows
                self._doomed_batches += bool(self.problems)
                if self.has_given_up:
                    return

    def _begin(self, table: Table) -> Roles:
        roles = choose_roles(table, self._options, self._warn)
        self._first = table, roles
        self.sparse = SparseColumns(self._warn) if table.sparse else None
        marked = {*table.categorical, *roles.categorical}
        marked -= set() if roles.time is None else {roles.inputs[roles.time]}
        known = dict(self._findings.kinds)
        for key, column in enumerate(roles.inputs):
            if column in roles.text:
                known[key] = "text"
            elif column in marked and known.get(key) not in ("text", "phrases"):
                known[key] = "category"
        offsets = [key for key in (roles.exposure, roles.offset) if key is not None]
        known |= dict.fromkeys(offsets, "number")
        named = {*roles.categorical, *roles.text}
        wanted = [key for key, column in enumerate(roles.inputs) if column in named]
        wanted += [] if roles.time is None else [roles.time]
        self._inputs = TypedColumns(
            len(roles.inputs), known, self._times, self.problems, True, wanted + offsets, _ADVICE
        )
        return roles

    def _rows(self, table: Table, roles: Roles, batch: Batch, testing: bool) -> Rows | None:
        assert roles.label is not None
        problems, weight, group = self.problems, None, None
        require_blank(table, batch, roles)
        y = self.label.read(table, batch, roles.label)
        labelled = ~np.isnan(y)
        if self.sparse:
            refuse_unusable(table, batch, batch.numbers, [])
            x = self.sparse.accept(table, batch, testing)
        else:
            x = self._inputs.read(cells_in(table, batch, roles.inputs))
        if roles.weight is not None:
            with problems.noting("weight"):
                weight = read_weights(table, batch, roles.weight, labelled)
        if roles.group is not None:
            with problems.noting("group"), naming(table, batch, roles.group):
                group = group_keys(batch.cells(roles.group))
        offsets = (key for key in (roles.exposure, roles.offset) if key is not None)
        if not any(self._inputs.subject(key) in problems for key in offsets):
            with problems.noting("offsets"):
                check_offsets(table, batch, roles, x, labelled)
        if problems:
            return None
        time = None
        if roles.time is not None and not self.sparse:
            time = self._inputs.instants.get(roles.time, x[:, roles.time])
        rows, locate = (
            Rows(x, y, weight, group=group, time=time, text=self._inputs.text),
            batch.locate,
        )
        if not labelled.all():
            empty = 0 if self.sparse else np.isnan(x[~labelled]).all(axis=1).sum()
            self._unlabelled += int((~labelled).sum() - empty)
            kept = np.flatnonzero(labelled)
            rows, locate = rows[kept], locator_among(kept, locate)
        if len(rows):
            gaps = self._ranges.add(rows.x)
            self._gaps.update({key: n for key, n in gaps.items() if key not in self._inputs.texts})
            self.text_bytes += 0 if rows.text is None else rows.text.nbytes
            if not self.sparse:
                self._extremes.add(rows.x, self._ranges.latest, table.name, locate)
        return rows

    def second_thoughts(self) -> Findings | None:
        """What to read the files again with; None if this reading stands."""
        earlier, day_first = self._findings, self._times.day_first
        findings = Findings(
            earlier.kinds | self._inputs.corrections(),
            self.label.cells.corrections().get(0, earlier.label_kind),
            True if day_first and self._inputs.doubts else earlier.day_first,
        )
        return None if findings == earlier else findings

    def require_no_problems(self) -> None:
        if self._times.day_first is None:
            for key, doubt in self._inputs.doubts.items():
                self.problems.add(self._inputs.subject(key), doubt)
        self.problems.raise_any()

    def finish(self) -> Schema:
        """The schema, without means. Warns of what was filled, merged or left out."""
        assert self._first is not None
        table, roles = self._first
        if roles.time is not None and self._inputs.kinds[roles.time] == "category":
            words = [word for word in self._inputs.vocabularies[roles.time].words[:4] if word]
            column = table.describe(roles.inputs[roles.time])
            cause = f"{column} holds words such as {listed(words)}, not times or numbers."
            raise table.error(cause, "time")
        inputs, typed = self._inputs, self._inputs.finish(self._ranges.of)
        remarks = inputs.remarks(lambda key: table.describe(roles.inputs[key]))
        remarks += self.label.cells.remarks(lambda key: "the label")
        for remark in remarks:
            self._warn(remark)
        for key in inputs.keys("category"):
            if (vocabulary := inputs.vocabularies.pop(key)).merged:
                column, merged = table.describe(roles.inputs[key]), listed(vocabulary.merged)
                self._warn(f"In {column}, spellings such as {merged} are one word.")
        proper = proper_columns(table) if inputs.appended else []
        typed["appended"] = tuple((k, proper.index(roles.inputs[k])) for k in inputs.appended)
        schema = replace(
            describe_file(table, roles.keeping(inputs.kept)),
            **typed,
            decimal=table.style.decimal,
            encoding=self._options.encoding,
        )
        if self.sparse:
            schema = self.sparse.describe(table, schema)
        self._report(table, roles, schema)
        coded = bool(
            schema.categories or schema.times or schema.texts or schema.offset_inputs or self._gaps
        )
        return self.label.describe(replace(schema, coded=coded))

    def _report(self, table: Table, roles: Roles, schema: Schema) -> None:
        def column(key: int) -> str:
            return f"index {key}" if self.sparse else table.describe(roles.inputs[key])

        useless = [
            f"{column(key)} holds {why.description}"
            for key, why in sorted(self._inputs.left_out.items())
        ]
        if schema.inputs == len(schema.offset_inputs):
            cause = f"it has no columns to learn from: {'; '.join(useless[:_COLUMNS_NAMED])}."
            raise table.error(
                f"{cause} To use one anyway, name it in `categorical` or in `text`.", "categorical"
            )
        for remark in useless:
            self._warn(f"Left out: {remark}. To use it anyway, name it in `categorical`.")
        found = [key for key in self._inputs.texts if roles.inputs[key] not in roles.text]
        if found and schema.inputs > len(schema.texts) + len(schema.offset_inputs):
            self._warn(
                f"There is free text in {', '.join(map(column, found))}. Learned features and "
                "trees use its words. Other jobs do so only if it is named in `text`."
            )
        if self._gaps:
            worst = sorted(self._gaps.items(), key=lambda gap: (-gap[1], gap[0]))[:_COLUMNS_NAMED]
            each = ", ".join(f"{count:,} in {column(key)}" for key, count in worst)
            cells = counted(self._gaps.total(), "missing cell")
            more = ", ..." if len(self._gaps) > len(worst) else ""
            self._warn(f"{cells} took the training mean ({each}{more}).")
        if self._unlabelled:
            rows = "row with no label was" if self._unlabelled == 1 else "rows with no label were"
            self._warn(f"{self._unlabelled:,} {rows} dropped.")

    def dtype(self, sample: Matrix) -> type[np.floating]:
        """What the numbers need. `sample` is some random rows from `encode`."""
        numbers = [*self._inputs.keys("number"), *self._inputs.keys("duration")]
        return self._ranges.dtype(sample, None if self.sparse else numbers)

    def settle(self, rows: Rows, schema: Schema) -> Rows:
        """Rows from `encode` in their final columns. `label.settle` makes their labels final."""
        if self.sparse:
            return replace(rows, x=self.sparse.settle(rows.x))
        x = schema.finite(self._inputs.settle(rows.x.copy() if schema.categories else rows.x))
        return replace(rows, x=x, offset=schema.offsets(x))

    def suspicions(self, sample: Rows, schema: Schema) -> list[str]:
        """`sample` is some settled training rows."""
        if self.sparse:
            return []
        outliers = outlier_warnings(self._extremes, sample, schema, self._inputs.kept)
        return [*outliers, *leak_warnings(sample, schema)]

    def other_columns(self) -> list[Column]:
        """The first file's columns that are not inputs, and its appended texts."""
        assert self._first is not None
        table, roles = self._first
        found: dict[int | None, dict[str, object]] = {
            column: {"type": "unknown", "role": "ignored" if column in table.aside else "dropped"}
            for column in (() if table.sparse else roles.unused(table))
        }
        for key, why in self._inputs.left_out.items():
            found[roles.inputs[key]] = {"type": why.kind, "role": "ignored"}
        for key in self._inputs.appended:
            found[roles.inputs[key]] = {"type": "text", "role": "input"}
        unlabelled = self._unlabelled / (self._unlabelled + self._ranges.rows)
        found[roles.label] = {"type": "number", "role": "label", "missing": unlabelled}
        found[roles.weight] = {"type": "number", "role": "weight", "missing": 0}
        found[roles.group] = {"type": "id", "role": "group"}
        return [
            Column.model_validate({"name": column_name(table, c), "index": c, **found[c]})
            for c in sorted(column for column in found if column is not None)
        ]
