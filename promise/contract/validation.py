"""Checks a request before it is sent or run, in the same words wherever it came from."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json

from promise.contract.errors import InputError
from promise.contract.fields import NAME_PATTERN

Checked = TypeVar("Checked", bound=BaseModel)

# What pydantic would say of these names its own terms, or our classes.
_REASONS = {
    "extra_forbidden": "unknown field; remove it or check its spelling",
    "missing": "this is required",
    "model_type": "Input should be an object of named fields",
    "model_attributes_type": "Input should be an object of named fields",
    "dict_type": "Input should be an object of named fields",
}
_NAME_RULE = (
    "use up to 100 letters, digits, dots, dashes and underscores, starting with a letter or digit"
)
_MEMBERS = (
    "int",
    "str",
    "float",
    "bool",
    "constrained-int",
    "constrained-str",
    "constrained-float",
)


def validated(
    kind: type[Checked], fields: Mapping[str, Any], names: Mapping[str, str] | None = None
) -> Checked:
    """`names` gives what the caller's user calls a field, such as a flag, by its dotted path."""
    try:
        return kind(**fields)
    except ValidationError as error:
        field, reason = explain(error.errors())
    name = (names or {}).get(field or "", field)
    raise InputError(f"{name}: {reason}." if name else f"{reason}.", field=field)


def explain(problems: Sequence[Mapping[str, Any]]) -> tuple[str | None, str]:
    """The first faulty field, and what is wrong with it.

    Never quotes the input, which may be huge, secret or not valid JSON.
    """
    first = _path(problems[0])
    # A field of several types fails once for each. The type that came nearest says the most.
    own = [problem for problem in problems if _path(problem)[: len(first)] == first]
    if len(first) == len(problems[0]["loc"]):
        own = own[:1]
    near = [problem for problem in own if not _is_wrong_type(problem) or _path(problem) != first]
    reasons = list(dict.fromkeys(map(_reason, near[:1] or own)))
    reason = ", or ".join([reasons[0], *(r.removeprefix("Input should be ") for r in reasons[1:])])
    return ".".join(_path(near[0]) if near else first)[:200] or None, reason.rstrip(".")


def parse_json(content: bytes) -> Any:
    try:
        # Unlike the standard parser, this one bounds nesting and refuses broken Unicode.
        return from_json(content.removeprefix(b"\xef\xbb\xbf")) if content else None
    except ValueError as error:
        reason = str(error).replace("recursion limit exceeded", "it is nested too deeply")
        raise InputError(f"The body is not usable JSON: {reason}.") from None


def _path(problem: Mapping[str, Any]) -> list[str]:
    """Without the names that pydantic gives the members of a union, such as `list[float]`."""
    parts = [str(part) for part in problem["loc"]]
    if problem["type"] == "extra_forbidden":  # its last part is the user's, whatever it looks like
        return [part for part in parts[:-1] if not _is_member(part)] + parts[-1:]
    return [part for part in parts if not _is_member(part)]


def _is_member(part: str) -> bool:
    return part in _MEMBERS or part.endswith("]")


def _is_wrong_type(problem: Mapping[str, Any]) -> bool:
    return problem["type"].endswith(("_type", "_parsing", "literal_error", "int_from_float"))


def _reason(problem: Mapping[str, Any]) -> str:
    if problem.get("ctx", {}).get("pattern") == NAME_PATTERN:
        return _NAME_RULE
    reason = _REASONS.get(problem["type"]) or problem["msg"].removeprefix("Value error, ")
    return reason.partition(", unable to parse")[0].replace(" after validation", "")
