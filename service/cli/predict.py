"""`promise predict` and `promise score`."""

import io
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO, cast

import typer

import promise
from promise.client.terminal import ProgressDisplay, printable
from service.cli.options import (
    AsJson,
    DayFirst,
    Decimal,
    Drop,
    Encoding,
    Header,
    JobId,
    Server,
    Sheet,
    check_output,
    checked,
    flag,
)
from service.cli.output import note, print_json, say, warn
from service.cli.remote import absolute
from service.cli.signals import terminate_cleanly

if TYPE_CHECKING:
    from promise.contract.scorings import OutputOptions
    from workers.sources.files import SourceFile

ROWS = "Rows like the training file's, with or without the label."

Keep = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="Copy a column, such as an id; repeat, or write a,b."),
]
Threshold = Annotated[
    float | None,
    typer.Option(
        metavar="X", help="Predict the positive class above this probability. Default: the model's."
    ),
]
Contributions = Annotated[
    bool, typer.Option("--contributions", help="Add what each column gives to the raw score.")
]
Reasons = Annotated[
    int | None, typer.Option(metavar="N", help="Add the N columns that move each row's score most.")
]


def predict(
    model_path: Annotated[Path, typer.Argument(metavar="MODEL", help="A model file.")],
    file: Annotated[str, typer.Argument(metavar="FILE", help=f"{ROWS} - is standard input.")],
    keep: Keep = None,
    threshold: Threshold = None,
    contributions: Contributions = False,
    reasons: Reasons = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write here; as Parquet if it ends in .parquet."
        ),
    ] = None,
    sheet: Sheet = None,
    day_first: DayFirst = None,
    header: Header = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    drop: Drop = None,
) -> None:
    """Print a model's predictions for a file, as CSV.

    There is one line for each row, in the file's order. A classifier adds probabilities.

    \b
    Examples:
      promise predict model.npz new-events.csv > predictions.csv
      promise predict model.npz customers.csv --keep id --output scored.parquet
      promise predict model.npz customers.csv --threshold 0.2 --reasons 3
      zcat new-events.csv.gz | promise predict model.npz -
    """
    from promise.cgroups import usable_cores
    from promise.contract.datasets import ImportOptions
    from promise.model.outputs import Outputs
    from workers.importing.predict_file import read_blocks
    from workers.scoring.files import in_threads, write_predictions

    reading = checked(
        sheet=sheet,
        day_first=day_first,
        header=header,
        decimal=decimal,
        encoding=encoding,
        drop=drop,
    )
    wanted = _output_options(threshold=threshold, contributions=contributions, reasons=reasons)
    model = promise.load_model(model_path)
    monitor, outputs = model.monitor(), Outputs(model, wanted)
    with ExitStack() as stack:
        stack.enter_context(terminate_cleanly())
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="promise-")))
        files = source_files(file, scratch)
        if output and not _is_stream(output):
            check_output(output, [str(model_path), *(found.location for found in files)])
        blocks = read_blocks(
            files,
            model.schema,
            keep=keep or (),
            scratch=scratch,
            warn=lambda text: warn([text]),
            options=ImportOptions(**reading),
            watch=monitor.add,
        )
        write = partial(
            write_predictions, outputs, blocks, partial(in_threads, outputs.numbers, usable_cores())
        )
        destination = stack.enter_context(_opened(output))
        if output and sys.stderr.isatty():
            display = stack.enter_context(ProgressDisplay("Predicting"))
            write = partial(write, progress=lambda _, share: display.show_steady(share))
        write(destination, _format_of(output), keep or (), warn=lambda text: warn([text]))
    if sys.stderr.isatty() and len(classes := model.classes or []) == 2:
        note(f"The probability column is that of {classes[1]!r}.")
    warn(monitor.warnings())


def score(
    job_id: JobId,
    file: Annotated[str, typer.Argument(metavar="FILE", help=ROWS)],
    keep: Keep = None,
    threshold: Threshold = None,
    contributions: Contributions = False,
    reasons: Reasons = None,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="Parquet if it ends in .parquet."),
    ] = Path("predictions.csv"),
    server: Server = None,
    as_json: AsJson = False,
    sheet: Sheet = None,
    day_first: DayFirst = None,
    header: Header = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    drop: Drop = None,
) -> None:
    """Run batch prediction on a server, with a job's model.

    A local file is uploaded. A folder, glob or URL is read by the server.

    \b
    Example:
      promise score ID customers.csv --keep id --output scored.csv
    """
    check_output(output, [file])
    options = checked(
        sheet=sheet,
        day_first=day_first,
        header=header,
        decimal=decimal,
        encoding=encoding,
        drop=drop,
    )
    options |= {"keep": keep or [], "format": _format_of(output)}
    wanted = _output_options(threshold=threshold, contributions=contributions, reasons=reasons)
    options |= wanted.model_dump(exclude_defaults=True)
    with promise.Client(server) as client:
        if Path(file).is_file():
            with ProgressDisplay(f"Uploading {Path(file).name}") as display:
                scoring = client.upload_scoring(
                    job_id, file, progress=display.show_steady, **options
                )
        else:
            scoring = client.score(job_id, absolute(file), **options)
        try:
            scoring = client.wait_for_scoring(scoring, progress=True)
        except KeyboardInterrupt:
            note(f"Scoring {scoring.id} is still running: {client.url}/#/scorings")
            raise
        warn(scoring.warnings)
        client.download_scoring(scoring, output)
    if as_json:
        print_json(scoring)
    (note if as_json else say)(f"Predictions for {scoring.rows:,} rows: {output}")


def source_files(source: str, scratch: Path) -> "list[SourceFile]":
    """Standard input is copied to `scratch` first, since some formats are read from their end."""
    from workers.sources.files import SourceFile, find_files

    if source != "-":
        return find_files(source, None)
    copy = scratch / "standard-input"
    with copy.open("wb") as file:
        shutil.copyfileobj(sys.stdin.buffer, file)
    return [SourceFile(str(copy), "standard input", copy.stat().st_size)]


def _output_options(**values: Any) -> "OutputOptions":
    from promise.contract.scorings import OutputOptions
    from promise.contract.validation import validated

    return validated(OutputOptions, values, {name: flag(name) for name in values})


def _format_of(output: Path | None) -> str:
    return "parquet" if output and output.suffix.lower() in (".parquet", ".pq") else "csv"


def _is_stream(output: Path) -> bool:
    """A pipe or a device is written to, and never replaced."""
    return output.is_fifo() or output.is_char_device()


@contextmanager
def _opened(output: Path | None) -> Iterator[BinaryIO]:
    from promise.files import atomic_write

    if output is None:
        yield cast(BinaryIO, _Terminal()) if sys.stdout.isatty() else sys.stdout.buffer
    elif _is_stream(output):
        with output.open("wb") as file:
            yield file
    else:
        with atomic_write(output.resolve()) as file:
            yield file


class _Terminal(io.RawIOBase):
    """Spells out the control codes in kept cells, which a terminal would obey."""

    def write(self, lines: Any) -> int:
        sys.stdout.write("\n".join(map(printable, bytes(lines).decode().split("\n"))))
        return len(lines)
