"""Options that several commands share."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from promise.contract.errors import InputError

if TYPE_CHECKING:
    from service.settings import Settings

Server = Annotated[
    str | None,
    typer.Option(
        metavar="URL", help="The server. Default: PROMISE_SERVER, else http://127.0.0.1:8000."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
JobId = Annotated[str, typer.Argument(metavar="ID", help="As `promise jobs` lists it.")]
Sheet = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A workbook's sheet. Default: the first with a table."),
]
Home = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Where datasets and jobs are kept. Default: your data folder."
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="Local worker processes. Default: one for each usable core."),
]
# How to read a file to predict on.
DayFirst = Annotated[
    bool | None,
    typer.Option(
        help="Whether 03/04/2020 is in April. Default: as in training.", show_default=False
    ),
]
Header = Annotated[
    bool | None,
    typer.Option(help="Whether there is a header row. Default: detected.", show_default=False),
]
Decimal = Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark, '.' or ','.")]
Encoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The code page of non-Unicode text, such as cp1251."),
]
Drop = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="A column that is not an input, if matched by position."),
]


def checked(**values: Any) -> dict[str, Any]:
    """The options that were set for reading a file. An error names the flag."""
    from promise.contract.datasets import ImportOptions
    from promise.contract.validation import validated

    validated(ImportOptions, given(**values), {name: flag(name) for name in values})
    return given(**values)


def given(**values: Any) -> dict[str, Any]:
    """Only the options that were set, so that defaults are chosen in one place."""
    return {name: value for name, value in values.items() if value not in (None, [], {})}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def check_output(output: Path, inputs: list[str | None], option: str = "output") -> None:
    """Fail now, rather than when hours of work have nowhere to go."""
    if output.is_dir():
        problem = "is a folder; name a file in it"
    elif not (output.parent.is_dir() and os.access(output.parent, os.W_OK)):
        problem = "is not in a folder that can be written to"
    elif output.resolve() in [Path(path).resolve() for path in inputs if path]:
        problem = "would overwrite the data; choose another name"
    else:
        return
    raise InputError(f"{flag(option)}: {output} {problem}.", field=option)


def settings(flags: Mapping[str, Any]) -> "Settings":
    """The service's settings: the flags, then the environment, then the defaults."""
    from promise.contract.validation import validated
    from service.settings import Settings

    names = {
        name: flag(name) if name in flags else f"PROMISE_{name.upper()}"
        for name in Settings.model_fields
    }
    return validated(Settings, flags, names)
