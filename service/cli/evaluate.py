"""`promise evaluate`, `promise report` and `promise export`."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

import promise
from promise.contract.errors import InputError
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
)
from service.cli.output import note, print_json, say, warn
from service.cli.predict import source_files
from service.cli.report_text import full_form
from service.cli.signals import terminate_cleanly

if TYPE_CHECKING:
    from promise.contract.reports import Report

ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file.")]
Html = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write the charts as an offline page.")
]
By = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN", help="Score each value of this column too; repeatable."),
]


def evaluate(
    model_path: ModelFile,
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="Rows like the training file's, with labels. - is standard input."
        ),
    ],
    as_json: AsJson = False,
    html: Html = None,
    by: By = None,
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
    """Evaluate a model on a labelled file: metrics, errors and column importances.

    \b
    Examples:
      promise evaluate model.npz next-month.csv
      promise evaluate model.npz next-month.csv --by region --html report.html
    """
    from promise.cgroups import usable_cores
    from promise.contract.datasets import ImportOptions
    from promise.model.report.given import report_on_rows
    from promise.model.report.segment_columns import RawSegments
    from promise.rows.blocks import Rows
    from workers.importing.predict_file import labelled_rows, read_blocks
    from workers.scoring.files import in_threads, margins_of

    reading = checked(
        sheet=sheet,
        day_first=day_first,
        header=header,
        decimal=decimal,
        encoding=encoding,
        drop=drop,
    )
    options = ImportOptions(**reading, **checked(label=label, weight=weight))
    model, remarks = promise.load_model(model_path), list[str]()
    monitor, segments = model.monitor(), RawSegments(model.schema, day_first)
    with ExitStack() as stack:
        stack.enter_context(terminate_cleanly())
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="promise-")))
        files = source_files(file, scratch)
        if html:
            check_output(html, [str(model_path), *(found.location for found in files)], "html")

        def read() -> Iterator[Rows]:
            nonlocal monitor
            monitor = model.monitor()
            remarks.clear()
            blocks = read_blocks(
                files,
                model.schema,
                scratch=scratch,
                warn=remarks.append,
                keep=by or (),
                labelled=True,
                options=options,
                watch=monitor.add,
            )
            for block in stack.enter_context(closing(blocks)):
                yield from (segments.added_to(rows, block.kept) for rows in labelled_rows([block]))

        find_margins = partial(in_threads, partial(margins_of, model), usable_cores())
        report = report_on_rows(model, read, find_margins, scratch, segments.columns)
    report.warnings = [*remarks, *monitor.warnings(), *report.warnings]
    _present(report, as_json, html, f"{model_path.name} on {Path(files[0].name).name}")


def report(
    job_id: JobId, as_json: AsJson = False, html: Html = None, by: By = None, server: Server = None
) -> None:
    """Show a job's test metrics, errors and column importances.

    \b
    Example:
      promise report ID --html report.html
    """
    if html:
        check_output(html, [], "html")
    with promise.Client(server) as client:
        title = client.job(job_id).spec.get("name") or f"Job {job_id}"
        _present(client.report(job_id, by=by or ()), as_json, html, title)


def export(
    model_path: ModelFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Default: the model's name, in .onnx."),
    ] = None,
) -> None:
    """Write a model as ONNX, from raw columns to probabilities, to run without PROMISE.

    There is one input for each column, under its name and shaped (rows, 1): double for numbers
    and for times in Unix seconds, and string for categories.

    \b
    Example:
      promise export model.npz --output model.onnx
    """
    from promise.files import atomic_write
    from promise.model.export.build import to_onnx

    model = promise.load_model(model_path)
    output = output or model_path.with_suffix(".onnx")
    if output.resolve() == model_path.resolve():
        raise InputError(f"--output: {output} is the model itself.", field="output")
    check_output(output, [])
    with atomic_write(output) as file:
        file.write(to_onnx(model))
    say(f"ONNX model: {output}")


def _present(report: "Report", as_json: bool, html: Path | None, title: str) -> None:
    warn(report.warnings)
    if html:
        from promise.files import atomic_write
        from service.dashboard.offline import report_page

        with atomic_write(html) as file:
            page = report_page(report, title, "\n".join(full_form(report)))
            file.write(page.encode(errors="replace"))
    if as_json:
        print_json(report)
    else:
        for line in full_form(report):
            say(line)
    if html:
        note(f"Report: {html}")
