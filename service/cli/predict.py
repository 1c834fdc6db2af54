"""`promise predict`."""

import csv
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import promise
from promise.client.terminal import printable
from service.cli.output import warn

if TYPE_CHECKING:
    from promise.contract.records import Label


def predict(
    model_path: Annotated[Path, typer.Argument(metavar="MODEL", help="A model file.")],
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="Rows like the training file's, with or without the label."
        ),
    ],
) -> None:
    """Print a model's predictions for a file, as CSV.

    There is one line for each row, in the file's order. A classifier adds the probability of
    the positive class.

    \b
    Example:
      promise predict model.npz new-events.csv > predictions.csv
    """
    from workers.importing.predict_file import read_inputs

    model = promise.load_model(model_path)
    classifies = model.loss == "logistic"
    cells = {label: _cell(label) for label in model.classes or ()}
    writer = csv.writer(sys.stdout, lineterminator="\n")
    # Held back until the first block is read, so that a bad file prints only its error.
    header = [["prediction", "probability"] if classifies else ["prediction"]]
    for block in read_inputs(file, model.schema, lambda message: warn([message])):
        margins = model.margins(block.x)
        predictions = model.predictions_from(margins).tolist()
        writer.writerows(header)
        header = []
        if classifies:
            probabilities = model.probabilities_from(margins).tolist()
            writer.writerows(zip(map(cells.get, predictions), probabilities, strict=True))
        else:
            writer.writerows(zip(predictions))
    writer.writerows(header)


def _cell(label: "Label") -> str:
    """The label as text that no spreadsheet runs as a formula and no terminal obeys."""
    if not isinstance(label, str):
        return str(label).lower()
    text = printable(label)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
