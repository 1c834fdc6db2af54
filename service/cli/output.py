"""Results go to standard output, and everything else to standard error."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from promise.client.terminal import duration, metrics, printable

if TYPE_CHECKING:
    from pydantic import BaseModel

    from promise.contract.records import Job

_ENDINGS = {
    "converged": "Converged after",
    "epochs": "Ran",
    "max_epochs": "Did not converge in",
    "max_seconds": "Reached the time limit after",
}


def say(text: str) -> None:
    print(printable(text), flush=True)


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        note(f"warning: {message}")


def print_json(value: "BaseModel | Sequence[BaseModel]") -> None:
    if isinstance(value, Sequence):
        print(json.dumps([item.model_dump(mode="json") for item in value], indent=2))
    else:
        print(json.dumps(value.model_dump(mode="json"), indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(*table_lines(header, rows), sep="\n")


def table_lines(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    """Aligned columns, never wrapped or cut, so that each row is one line for grep."""
    from rich.cells import cell_len, set_cell_size

    table = [[printable(cell) or "-" for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(set_cell_size, row, widths)).rstrip() for row in table]


def print_result(job: "Job") -> None:
    if job.result is None:
        return
    ending = _ENDINGS.get(job.stop_reason or "", "Stopped after")
    epochs = f"{round(job.result.epoch, 2):g} epoch{'' if job.result.epoch == 1 else 's'}"
    done = "Trained" if job.is_trees_alone else f"{ending} {epochs}"
    say(f"{done} in {duration(job.result.seconds)}.")
    measures = ", ".join(f"{name} {value}" for name, value in metrics(job.result).items())
    if job.spec.get("costs") and job.result.test_accuracy is not None:
        measures += " at a threshold of 0.5"
    if job.result.test_rows:
        say(f"On {job.result.test_rows:,} test rows: {measures}")
    else:
        say(f"No test rows: {measures}")
