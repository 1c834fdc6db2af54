"""`promise drift` and `promise compare`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import TYPE_CHECKING, Annotated, Any

import typer

import promise
from service.cli.monitoring_text import comparison_lines, drift_lines
from service.cli.options import AsJson, DayFirst, Decimal, Drop, Encoding, Header, Sheet, checked
from service.cli.output import print_json, say, warn
from service.cli.predict import ROWS, source_files
from service.cli.signals import terminate_cleanly

if TYPE_CHECKING:
    from promise.model.fitted import Model
    from workers.importing.predict_file import Block

_READING = ("sheet", "day_first", "header", "decimal", "encoding", "drop", "label", "weight")


def drift(
    context: typer.Context,
    model_path: Annotated[Path, typer.Argument(metavar="MODEL", help="A model file.")],
    file: Annotated[str, typer.Argument(metavar="FILE", help=f"{ROWS} - is standard input.")],
    as_json: AsJson = False,
    sheet: Sheet = None,
    day_first: DayFirst = None,
    header: Header = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    drop: Drop = None,
) -> None:
    """Show which columns of a file have drifted from a model's training rows.

    It exits with 0 whether or not any has.

    \b
    Examples:
      promise drift model.npz new-events.csv
      promise drift model.npz new-events.csv --json
    """
    model, remarks = promise.load_model(model_path), list[str]()
    monitor = model.monitor()
    monitor.require_profile()
    with _reader(file, context.params, remarks) as read:
        for _ in read(model, watch=monitor.add):
            pass
    found = monitor.drift()
    if as_json:
        found.warnings = [*remarks, *found.warnings]
        print_json(found)
        return
    warn([*remarks, *found.limitations])
    for line in drift_lines(found):
        say(line)


def compare(
    context: typer.Context,
    a: Annotated[Path, typer.Argument(metavar="A", help="A model file, such as the one in use.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="Another, such as its successor.")],
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="Labelled rows that neither was trained on. - is standard input."
        ),
    ],
    as_json: AsJson = False,
    label: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The label, if it has another name here.")
    ] = None,
    weight: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Row weights. Default: as in training.")
    ] = None,
    sheet: Sheet = None,
    day_first: DayFirst = None,
    header: Header = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    drop: Drop = None,
) -> None:
    """Compare two models on a labelled file: B less A, paired row by row.

    \b
    Examples:
      promise compare old.npz new.npz next-month.csv
      promise compare old.npz new.npz next-month.csv --json
    """
    from promise.model.comparison import compare_on_rows
    from workers.importing.predict_file import labelled_rows

    first, second, remarks = promise.load_model(a), promise.load_model(b), list[str]()
    with _reader(file, context.params, remarks) as read:
        found = compare_on_rows(first, second, lambda m: labelled_rows(read(m, labelled=True)))
    found.warnings = [*dict.fromkeys(remarks), *found.warnings]
    if as_json:
        print_json(found)
        return
    warn(found.warnings)
    for line in [f"A: {a}", f"B: {b}", *comparison_lines(found)]:
        say(line)


@contextmanager
def _reader(
    source: str, flags: dict[str, Any], remarks: list[str]
) -> "Iterator[Callable[..., Iterator[Block]]]":
    """Reads the source for a model, as often as it is called."""
    from promise.contract.datasets import ImportOptions
    from workers.importing.predict_file import read_blocks

    flags = flags | {"drop": list(flags["drop"] or ()) or None}
    options = ImportOptions(**checked(**{name: flags.get(name) for name in _READING}))
    with terminate_cleanly(), TemporaryDirectory(prefix="promise-") as folder, ExitStack() as stack:
        files = source_files(source, Path(folder))

        def read(model: "Model", **more: Any) -> "Iterator[Block]":
            scratch = Path(mkdtemp(dir=folder))
            blocks = read_blocks(
                files, model.schema, scratch=scratch, warn=remarks.append, options=options, **more
            )
            return stack.enter_context(closing(blocks))

        yield read
