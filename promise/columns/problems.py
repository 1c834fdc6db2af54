"""Gather what is wrong with an import, so that one attempt shows all of it."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from promise.contract.errors import InputError

_MOST_SHOWN = 20


class Problems:
    """Keeps the first error for each subject, such as a column or an option."""

    def __init__(self) -> None:
        self._errors: dict[Hashable, InputError] = {}

    def __bool__(self) -> bool:
        return bool(self._errors)

    def __contains__(self, subject: Hashable) -> bool:
        return subject in self._errors

    def add(self, subject: Hashable, error: InputError) -> None:
        # A traceback would keep its batch of rows alive.
        plain = InputError(error.message, code=error.code, field=error.field)
        self._errors.setdefault(subject, plain)

    @contextmanager
    def noting(self, subject: Hashable) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(subject, error)

    def raise_any(self) -> None:
        errors = list(self._errors.values())
        if len(errors) == 1:
            raise errors[0]
        if errors:
            lines = [f"- {error.message}" for error in errors[:_MOST_SHOWN]]
            lines += [f"- and {len(errors) - len(lines):,} more."] * (len(errors) > len(lines))
            message = "\n".join([f"There are {len(errors):,} problems:", *lines])
            raise InputError(message, code=errors[0].code, field=errors[0].field)
