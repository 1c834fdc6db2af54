"""The errors that reach users, in the shape of the HTTP API's error object."""

from typing import Any


class PromiseError(Exception):
    """A failure with a stable `code`, a message that says what to change, and maybe a field."""

    default_code = "failed"

    def __init__(self, message: str, *, code: str | None = None, field: str | None = None):
        super().__init__(message)
        self.message = message
        self.code = code or self.default_code
        self.field = field

    def to_json(self) -> dict[str, Any]:
        return {"code": self.code, "message": self.message, "field": self.field}


class InputError(PromiseError, ValueError):
    """A request, an option or a file that cannot be used as it is."""

    default_code = "invalid_input"


def require_known_version(what: str, found: int, newest: int) -> None:
    """Refuse a stored format that a later release wrote, rather than misread it."""
    if found > newest:
        raise InputError(
            f"{what} has format version {found}, but this release reads up to version {newest}. "
            "Upgrade promise-train to open it.",
            code="newer_format",
        )
