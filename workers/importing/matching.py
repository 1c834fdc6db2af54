"""Find a model's inputs, and its label and weight, among the columns of a file to predict on."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import combinations, islice

from promise.columns.cells import listed, shown, word_key
from promise.columns.raw_rows import ABSENT, input_places
from promise.contract.datasets import ImportOptions
from promise.encoding.schema import Schema
from workers.importing.columns import (
    Roles,
    Warn,
    blank_columns,
    by_name,
    default_label,
    find_column,
    find_columns,
    proper_columns,
    titles_of,
)
from workers.readers.table import LABEL_NAMES, Table

_MOST_TRIED = 100


def prediction_roles(
    table: Table, schema: Schema, options: ImportOptions, kept: Collection[int], warn: Warn
) -> Roles:
    """The inputs in a file to predict on: by name if both have names, or else by position."""
    if table.names and schema.input_names:
        return Roles(by_name(table, schema))
    # Empty cells at the ends of rows are missing values or trailing separators: the width tells.
    readings = [replace(table, blank=blank) for blank in sorted({table.blank, 0})]
    fits = [
        Roles(inputs, blank=blank_columns(reading))
        for reading in readings
        if (inputs := _with_any_text(reading, schema, options, kept))
    ]
    if len(fits) > 1 and schema.blank == table.blank:  # They end as the training file's did.
        del fits[0]
    if len(fits) > 1:
        raise table.error(
            "its rows end with a separator, which may or may not stand for a missing value. "
            "Remove it, or write NA there."
        )
    if not fits:
        full = schema.inputs + len(schema.skipped)
        also = f", or {full} columns as in the training file" if schema.skipped else ""
        titles = f" ({listed(table.names)})" if table.names else ""
        found = f"{len(proper_columns(table))} columns{titles}"
        raise table.error(f"it has {found}, but the model takes {schema.inputs} inputs{also}.")
    if table.names or schema.input_names:
        lacking = "The model" if table.names else table.name
        warn(f"{lacking} has no column names, so columns were matched by their order.")
    return fits[0]


def _with_any_text(
    table: Table, schema: Schema, options: ImportOptions, kept: Collection[int]
) -> list[int] | None:
    found = _by_position(table, schema, options, kept)
    if not schema.appended:
        return found
    if found:
        places = input_places(schema.inputs, schema.ignored, [row for row, _ in schema.appended])
        return [found[sorted(places).index(place)] for place in places]
    found = _by_position(table, schema.without_appended, options, kept)
    return found and [*found, *[ABSENT] * len(schema.appended)]


def _by_position(
    table: Table, schema: Schema, options: ImportOptions, kept: Collection[int]
) -> list[int] | None:
    """A kept column may be an input or an extra one. The columns that `options` name are none."""
    columns, skipped, label = proper_columns(table), schema.skipped, schema.label_position
    names = [word_key(name) for name in table.names or ()]
    labels = [column for column in columns if names and names[column] in LABEL_NAMES]
    if options.label is not None:
        labels = [find_column(table, options.label, "label")]
    elif len(labels) > 1 or (labels and names[labels[0]] == "y" and len(columns) <= schema.inputs):
        labels = []  # y may be a coordinate, so it is the label only with a column to spare.
    columns = [column for column in columns if column not in labels]
    # Each layout is the places of the columns that are not inputs.
    layouts = [[], skipped if label is None else _without(skipped, label)]
    layouts += [] if labels else [skipped]
    others = _named_as_others(table, options)

    def readings(aside: Collection[int]) -> Iterator[tuple[int, ...]]:
        rest = [column for column in columns if column not in aside]
        optional = [column for column in rest if column in kept]
        for layout in layouts:
            if (spare := len(rest) - schema.inputs - len(layout)) >= 0:
                for extra in islice(combinations(optional, spare), _MOST_TRIED):
                    left = (column for column in rest if column not in extra)
                    inputs = tuple(c for place, c in enumerate(left) if place not in layout)
                    if not spare and not {*kept, *others} & {*inputs}:
                        exact.append(inputs)
                    if not others & {*inputs}:
                        yield inputs

    exact: list[tuple[int, ...]] = []
    found = list(dict.fromkeys([*readings(()), *readings(others)]))
    if len(found) > 1 and not exact:
        one, other = (", ".join(map(str, sorted({*columns} - {*inputs}))) for inputs in found[:2])
        raise table.error(
            "its columns are matched by their order, and it is unclear which are not inputs: "
            f"{one} or {other} (counting from 0). Name those in `drop`; they can still be kept.",
            "drop",
        )
    return list((exact or found)[0]) if found else None


def _named_as_others(table: Table, options: ImportOptions) -> set[int]:
    weight = [] if options.weight is None else [find_column(table, options.weight, "weight")]
    return {*find_columns(table, options.drop, "drop"), *weight}


def _without(places: list[int], removed: int) -> list[int]:
    return [place - (place > removed) for place in places if place != removed]


def label_roles(
    table: Table, schema: Schema, roles: Roles, options: ImportOptions, warn: Warn
) -> Roles:
    """`roles` with the label, the weight and the group of a file that a model is judged on."""
    known = {word_key(title): column for column, title in titles_of(table).items()}
    spare = [column for column in proper_columns(table) if column not in roles.inputs]
    if len(spare) != len(schema.skipped):
        others = _named_as_others(table, options)
        spare = [column for column in spare if column not in others]
    if options.label is not None:
        label = find_column(table, options.label, "label")
    elif schema.label_name and word_key(schema.label_name) in known:
        label = known[word_key(schema.label_name)]
    elif table.label is not None or (table.names and schema.label_name):
        label = default_label(table, warn)
    elif schema.label_position is not None and len(spare) == len(schema.skipped):
        label = spare[schema.skipped.index(schema.label_position)]
        label = label if table.names is None else _label_among(table, spare, label)
    elif len(spare) == 1 or table.names:
        label = _label_among(table, spare, spare[0] if len(spare) == 1 else None)
    else:
        label = _label_among(table, [], None)
    weight = known.get(word_key(schema.weight_name)) if schema.weight_name else None
    if options.weight is not None:
        weight = find_column(table, options.weight, "weight")
    group = known.get(word_key(schema.group_name)) if schema.group_name else None
    if schema.group_name and group is None:
        warn(
            f"There is no column {shown(schema.group_name)}, which the model's rows were grouped "
            "by. If these rows have groups too, the intervals are too narrow."
        )
    return replace(roles, label=label, weight=weight, group=group)


def _label_among(table: Table, columns: list[int], otherwise: int | None) -> int:
    named = [column for column in columns if word_key(table.title(column) or "") in LABEL_NAMES]
    if named:
        return named[0]
    if otherwise is None:
        raise table.error("its label column was not found. Set `label`.", "label")
    return otherwise
