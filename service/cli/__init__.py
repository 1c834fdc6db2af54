"""The `promise` command. Each command imports what it needs when it runs, so help is quick."""

import os
import re
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from promise.contract.errors import InputError, PromiseError
from promise.version import __version__
from service.cli import demo, evaluate, fetch, jobs, monitoring, predict, serve, train
from service.cli.output import note

FAILED, MISUSED = 1, 2

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    demo.demo,
    train.train,
    evaluate.evaluate,
    predict.predict,
    predict.score,
    monitoring.drift,
    monitoring.compare,
    evaluate.export,
    serve.serve,
    serve.worker,
    fetch.fetch,
    jobs.datasets,
    jobs.jobs,
    jobs.scorings,
    jobs.watch,
    evaluate.report,
    jobs.cancel,
    jobs.resume,
    jobs.delete,
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Train, evaluate and serve models on tables, including those larger than memory.

    \b
    Examples:
      promise demo
      promise train events.csv --features learned --output model.npz
      promise evaluate model.npz next-month.csv --html report.html
      promise predict model.npz new-events.csv
    """
    if version or context.invoked_subcommand is None:
        print(f"promise {__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. A user's mistake is one line, not a traceback."""
    try:
        code = app(arguments, prog_name="promise", standalone_mode=False)
        sys.stdout.flush()
    except typer.TyperException as error:
        return _fail(f"{error.format_message()} (See --help.)", MISUSED)
    except PromiseError as error:
        return _fail(error.message, MISUSED if isinstance(error, InputError) else FAILED)
    except BrokenPipeError:
        # Python flushes again on its way out, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        return _fail(
            f"{error.filename}: {error.strerror}." if error.filename else str(error), FAILED
        )
    return code or 0


def _fail(message: str, code: int) -> int:
    for line in re.split(r"\n(?=- )", f"error: {message}"):  # an import may list several problems
        note(line)
    return code
