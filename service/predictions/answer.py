"""The answer to one `predict` request, from JSON to JSON."""

from collections.abc import Callable
from pathlib import Path

from pydantic_core import to_json

from promise.columns.remarks import Watch
from promise.contract.errors import InputError
from promise.contract.scorings import PredictRequest
from promise.contract.validation import parse_json, validated
from promise.model.fitted import Model, load_model
from promise.model.outputs import Outputs
from promise.model.reasons import Cells, encoded_rows
from promise.rows.blocks import Array

# Rows are encoded this many cells at a time, since a cell takes far more room as an object.
_BLOCK_CELLS = 2**18
_MOST_WARNINGS = 10


def check_request(content: bytes) -> None:
    parse_request(content)


def answer_from_file(content: bytes, model_file: Path) -> bytes:
    """For a child process."""
    return answer(parse_request(content), load_model(model_file))


def answer(request: PredictRequest, model: Model) -> bytes:
    rows, outputs = request.rows, Outputs(model, request)
    height = max(1, _BLOCK_CELLS // max(model.schema.row_values, outputs.width))
    predictions, probabilities, columns = [], [], dict[str, list[bytes]]()
    warnings: list[str] = []
    monitor = model.monitor()
    for start in range(0, len(rows), height):
        stop = min(start + height, len(rows))
        remarks: list[str] = []
        numbers, cells = _numbers(outputs, request, start, stop, remarks.append, monitor.add)
        where = f"Rows {start + 1:,} to {stop:,}: " if len(rows) > height else ""
        warnings += [where + remark for remark in remarks]
        predictions.append(_items(outputs.predictions(numbers)))
        if model.classes is not None:
            probabilities.append(_items(model.probabilities_from(outputs.margins(numbers))))
        for name, column in outputs.columns(numbers, cells).items():
            columns.setdefault(name, []).append(_items(column))
    fields = {b"predictions": _list(predictions), b"probabilities": b"null"}
    if model.classes is not None:
        fields[b"probabilities"] = _list(probabilities)
        if len(model.classes) > 2:
            fields[b"classes"] = to_json(model.classes)
    if columns:
        fields[b"columns"] = _object({to_json(n)[1:-1]: _list(c) for n, c in columns.items()})
    if warnings := [*monitor.warnings(), *warnings]:
        fields[b"warnings"] = to_json(warnings[:_MOST_WARNINGS])
    return _object(fields)


def parse_request(content: bytes) -> PredictRequest:
    body = parse_json(content)
    if not isinstance(body, dict):
        raise InputError('The request must be a JSON object, such as {"rows": [[1, 2]]}.')
    return validated(PredictRequest, body)


def _numbers(
    outputs: Outputs,
    request: PredictRequest,
    start: int,
    stop: int,
    warn: Callable[[str], None],
    watch: Watch | None = None,
) -> tuple[Array, Cells]:
    schema, given = outputs.model.schema, request.rows[start:stop]
    try:
        rows, cells = encoded_rows(schema, given, warn, request.day_first, watch)
        return outputs.numbers(rows), cells
    except InputError as error:
        if start:  # Its message counts rows from the block's start, so meet it again in its place.
            _numbers(outputs, request, 0, stop, warn)
        raise InputError(error.message, code=error.code, field="rows") from error


def _items(values: Array) -> bytes:
    return to_json(values.tolist(), inf_nan_mode="null")[1:-1]


def _list(items: list[bytes]) -> bytes:
    return b"[%b]" % b",".join(items)


def _object(fields: dict[bytes, bytes]) -> bytes:
    return b"{%b}" % b",".join(b'"%b":%b' % field for field in fields.items())
