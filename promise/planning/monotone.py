"""The inputs that a job's `monotone` names, or why its promise could not be kept."""

from promise.columns.cells import listed, shown, word_key
from promise.contract.errors import InputError
from promise.contract.jobs import TrainingSpec
from promise.encoding.schema import Schema


def monotone_inputs(spec: TrainingSpec, schema: Schema, outputs: int) -> dict[int, int]:
    """The sign of each constrained input."""
    asked, signs = spec.monotone or {}, dict[int, int]()
    if any(asked.values()) and outputs > 1:
        raise _refusal(f"{outputs} classes have no order to rise or fall in; it needs two")
    for name, sign in asked.items():
        column = _find(schema, name)
        if signs.setdefault(column, sign) != sign:
            raise _refusal(f"{schema.describe(column)} is given twice, with different signs")
        if sign and (cause := _why_not(schema, column, sign)):
            raise _refusal(f"{schema.describe(column)} {cause}")
    return {column: sign for column, sign in signs.items() if sign}


def _find(schema: Schema, name: str) -> int:
    names = [schema.name(column) for column in range(schema.inputs)]
    if name in names:
        return names.index(name)
    found = [column for column, own in enumerate(names) if word_key(own) == word_key(name)]
    if len(found) != 1:
        raise _refusal(f"no input is called {shown(name)}. The inputs are {listed(names)}")
    return found[0]


def _why_not(schema: Schema, column: int, sign: int) -> str | None:
    if column in schema.categories:
        return "is a category, whose levels have no order. Give it as numbers"
    if column in schema.texts:
        return "is free text, which has no order"
    if column in schema.times:
        return "is a time, whose hours, weekdays and seasons rise and fall. Give it as numbers"
    if column in schema.offset_inputs and sign < 0:
        return "is an exposure or an offset, with which a prediction always rises"
    return None


def _refusal(cause: str) -> InputError:
    return InputError(f"monotone: {cause}.", field="monotone")
