"""Which columns of a table are the label, the weight and the inputs."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from promise.columns.cells import distinct_names, listed, shown, word_key
from promise.columns.problems import Problems
from promise.contract.datasets import ImportOptions
from promise.contract.errors import InputError
from promise.encoding.schema import Schema
from workers.readers.table import LABEL_NAMES, Table

Warn = Callable[[str], None]
_COLUMN_OPTIONS = (
    "label",
    "weight",
    "exposure",
    "offset",
    "group",
    "time",
    "drop",
    "categorical",
    "text",
)


@dataclass(frozen=True)
class Roles:
    """Positions in one table. `blank` columns are expected to stay empty.

    `exposure`, `offset` and `time` are places among `inputs`, since rows to predict on have them.
    """

    inputs: list[int]
    label: int | None = None
    weight: int | None = None
    blank: tuple[int, ...] = ()
    exposure: int | None = None
    offset: int | None = None
    categorical: Collection[int] = ()
    group: int | None = None
    time: int | None = None
    text: Collection[int] = ()

    def keeping(self, keys: Sequence[int]) -> "Roles":
        """With only the inputs at these places, in this order."""
        inputs = [self.inputs[key] for key in keys]
        exposure, offset, time = (
            None if key is None else inputs.index(self.inputs[key])
            for key in (self.exposure, self.offset, self.time)
        )
        return replace(self, inputs=inputs, exposure=exposure, offset=offset, time=time)

    def unused(self, table: Table) -> set[int]:
        used = {*self.inputs, self.label, self.weight, self.group, *self.blank}
        return set(range(table.width)) - used


def choose_roles(table: Table, options: ImportOptions, warn: Warn) -> Roles:
    """The roles in the first training file."""
    if table.sparse:
        for option in _COLUMN_OPTIONS:
            if getattr(options, option) not in (None, [], *((0, "0") if option == "label" else ())):
                raise table.error(f"`{option}` does not apply to a LIBSVM file.", option)
        return Roles([], label=0)
    named = _named_columns(table, options, warn)
    label, weight, dropped = named["label"][0], next(iter(named["weight"]), None), named["drop"]
    for field in ("weight", "drop", "group", "time", "text"):
        if label in named[field]:
            cause = f"{table.describe(label)} is the label, so it cannot be in `{field}`."
            raise table.error(cause, field)
    group, time = (next(iter(named[option]), None) for option in ("group", "time"))
    if group is not None and group == weight:
        raise table.error(f"{table.describe(group)} cannot be both weight and group.", "group")
    taken = {label, weight, group, *dropped}
    for column in set(table.aside) - {table.label, time, *taken}:
        warn(f"{table.name}: {table.describe(column)} is a row index, so it was left out.")
    # A data frame's times are often its index.
    inputs = sorted({*proper_columns(table), *(named["time"] if table.names else ())} - taken)
    places: dict[str, Any] = {}
    for option in ("exposure", "offset", "time"):
        for column in named[option]:
            other = column in named["categorical"] + named["text"] or column not in inputs
            if other or inputs.index(column) in places.values():
                cause = f"{table.describe(column)} has another role, so it cannot be the {option}."
                raise table.error(cause, option)
            places[option] = inputs.index(column)
    if both := [c for c in named["text"] if c in (*named["categorical"], weight, group)]:
        raise table.error(
            f"{table.describe(both[0])} has another role, so it cannot be text.", "text"
        )
    if len(inputs) == len(places.keys() - {"time"}):
        raise table.error("it has no columns to learn from besides the label.")
    _check_names(table, inputs, warn)
    roles = Roles(inputs, label, weight, blank_columns(table), group=group, text=named["text"])
    return replace(roles, categorical=set(named["categorical"]), **places)


def _named_columns(table: Table, options: ImportOptions, warn: Warn) -> dict[str, list[int]]:
    """The columns that each option names."""
    problems, named = Problems(), defaultdict[str, list[int]](list)
    if options.label is None:
        with problems.noting("label"):
            named["label"] = [default_label(table, warn)]
    for option in _COLUMN_OPTIONS:
        wanted = getattr(options, option)
        for entry in _entries(table, wanted) if isinstance(wanted, list) else {wanted} - {None}:
            with problems.noting((option, entry)):
                named[option].append(find_column(table, entry, option))
    problems.raise_any()
    return named


def _check_names(table: Table, inputs: list[int], warn: Warn) -> None:
    names = [table.names[column] for column in inputs] if table.names else []
    if "" in names:
        advice = "Rename it, or leave it out by its index with `drop`."
        raise table.error(f"column {inputs[names.index('')]} has no name. {advice}", "drop")
    if copies := [new for new, old in zip(distinct_names(names), names, strict=True) if new != old]:
        warn(f"{table.name}: columns that repeat an earlier name are called {listed(copies)}.")


def describe_file(table: Table, roles: Roles) -> Schema:
    """The part of a schema that says where its inputs were in the training file."""
    if table.sparse:
        return Schema(0, skipped=[0], label_position=0)
    proper, inputs = proper_columns(table), set(roles.inputs)
    return Schema(
        len(inputs),
        distinct_names([table.names[c] for c in roles.inputs]) if table.names else None,
        skipped=[place for place, column in enumerate(proper) if column not in inputs],
        label_position=proper.index(roles.label) if roles.label in proper else None,
        exposure=roles.exposure,
        offset=roles.offset,
        label_name=table.title(roles.label),
        weight_name=table.title(roles.weight),
        blank=table.blank,
        time=roles.time,
        group_name=None if roles.group is None else column_name(table, roles.group),
    )


def same_roles(table: Table, first: Table, roles: Roles, warn: Warn) -> Roles:
    """The roles in a later training file or a test file, given those in the first."""
    if table.sparse != first.sparse:
        raise table.error(f"it cannot go with {first.name}, since only one of them is LIBSVM.")
    if table.sparse:
        return roles
    wanted = [c for c in (*roles.inputs, roles.label, roles.weight, roles.group) if c is not None]
    if table.names and table.names == first.names:
        found = wanted
    elif table.names and first.names:
        names = distinct_names(first.names)
        found = by_name(table, Schema(len(wanted), [names[column] for column in wanted]))
        known = {word_key(name) for name in first.names}
        own_names = (table.names[column] for column in proper_columns(table))
        if extra := [name for name in own_names if word_key(name) not in known]:
            warn(f"{table.name}: {listed(extra)} left out, since {first.name} has no such column.")
    else:
        own, theirs = proper_columns(table), proper_columns(first)
        if len(own) != len(theirs):
            raise table.error(f"it has {len(own)} columns, but {first.name} has {len(theirs)}.")
        places = dict(zip(theirs, own, strict=True))
        by_title = {word_key(title): column for column, title in table.aside.items()}
        places |= {
            c: by_title[key] for c, t in first.aside.items() if (key := word_key(t)) in by_title
        }
        if absent := [first.describe(column) for column in wanted if column not in places]:
            raise table.error(f"it lacks {absent[0]}, which {first.name} has.")
        found = [places[column] for column in wanted]
    moved: dict[int | None, int] = dict(zip(wanted, found, strict=True))
    label, weight, group = map(moved.get, (roles.label, roles.weight, roles.group))
    inputs, blank = found[: len(roles.inputs)], blank_columns(table)
    return replace(roles, inputs=inputs, label=label, weight=weight, group=group, blank=blank)


def column_name(table: Table, column: int) -> str:
    return table.title(column) or f"column_{column}"


def by_name(table: Table, schema: Schema) -> list[int]:
    try:
        return schema.find_inputs(table.names or [])
    except InputError as error:
        raise table.error(error.message) from None


def proper_columns(table: Table) -> list[int]:
    return [column for column in range(table.width - table.blank) if column not in table.aside]


def blank_columns(table: Table) -> tuple[int, ...]:
    return tuple(range(table.width - table.blank, table.width))


def default_label(table: Table, warn: Warn) -> int:
    if table.label is not None:
        return table.label
    if not table.names:
        return proper_columns(table)[0]
    names = table.names
    found = [column for column, name in enumerate(names) if word_key(name) in LABEL_NAMES]
    # Beside a column called label, y is a coordinate.
    likely = [column for column in found if word_key(names[column]) != "y"] or found
    if len(likely) != 1:
        cause = (
            "more than one column may be"
            if likely
            else "no column is called label, target, class or y. One must be"
        )
        choices = [names[column] for column in likely or proper_columns(table)]
        raise table.error(f"{cause} the label. Set `label` to one of: {listed(choices)}.", "label")
    if len(found) > 1:
        warn(
            f"{table.name}: {table.describe(likely[0])} was taken as the label, and y as an input."
        )
    return likely[0]


def find_columns(table: Table, wanted: Sequence[int | str], field: str) -> list[int]:
    return [find_column(table, entry, field) for entry in _entries(table, wanted)]


def _entries(table: Table, wanted: Sequence[int | str]) -> list[int | str]:
    """An entry with commas that names no column is a list of them."""
    known = {word_key(title) for title in titles_of(table).values()} if wanted else set()
    entries: list[int | str] = []
    for entry in wanted:
        if isinstance(entry, str) and "," in entry and word_key(entry) not in known:
            entries += [part.strip() for part in entry.split(",") if part.strip()]
        else:
            entries.append(entry)
    return entries


def titles_of(table: Table) -> dict[int, str]:
    return {**dict(enumerate(table.names or [])), **table.aside}


def find_column(table: Table, wanted: int | str, field: str) -> int:
    """A name wins over an index, since a command line gives both as text."""
    titles = titles_of(table)
    if titles.get(0) == "":
        titles[0] = "Unnamed: 0"  # What pandas shows its user.
    if isinstance(wanted, str):
        found = [column for column, title in titles.items() if title == wanted]
        found = found or [c for c, title in titles.items() if word_key(title) == word_key(wanted)]
        if len(found) > 1:
            raise table.error(
                f"more than one column is called {shown(wanted)}. Give its index.", field
            )
        if found:
            return found[0]
        if not (wanted.removeprefix("-").isdecimal() and len(wanted) < 20):
            no_header = "It has no header: give an index from 0."
            have = f"It has: {listed(table.names)}." if table.names else no_header
            raise table.error(f"no column is called {shown(wanted)}. {have}", field)
    index, width = int(wanted), table.width - table.blank
    if not -width <= index < width:
        raise table.error(f"there is no column {index}. They run from 0 to {width - 1}.", field)
    if field not in ("drop", "keep") and index % width in table.aside and table.label is None:
        raise table.error(f"column {index} is a row index. Indices count it too.", field)
    return index % width
