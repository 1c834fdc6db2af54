"""Checks a request before it is sent or run, failing as the HTTP API would."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from promise.contract.errors import InputError

Checked = TypeVar("Checked", bound=BaseModel)


def validated(
    kind: type[Checked], fields: Mapping[str, Any], names: Mapping[str, str] | None = None
) -> Checked:
    """`names` gives what the caller's user calls a field, such as a flag, by its dotted path."""
    try:
        return kind(**fields)
    except ValidationError as error:
        problem = error.errors()[0]
        field = ".".join(str(part) for part in problem["loc"])
        message = problem["msg"].removeprefix("Value error, ")
        name = (names or {}).get(field, field)
        raise InputError(f"{name}: {message}" if name else message, field=field or None) from None
