"""Routes that use a job's trained model."""

from typing import Literal

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool

from promise.contract.errors import InputError
from promise.contract.records import ManyClassPredictions, Predictions
from promise.contract.reports import Report
from promise.contract.scorings import PredictRequest
from service.api.routing import Download, TheBackend, bounded_body, new_router
from service.jobs.exports import onnx_of
from service.scorings.request import answer_request, check_request

# Up to here a thread is quicker than a new process, and holds up no other request for long.
MAX_INLINE_BYTES = 2**16

ROWS = {"application/json": {"schema": PredictRequest.model_json_schema()}}

router = new_router("/v1/jobs", "models")


@router.get("/{id}/model", response_class=Download, status_code=200)
async def download_model(
    id: str, backend: TheBackend, format: Literal["npz", "onnx"] = "npz"
) -> Response:
    """The file that `promise.load_model` reads, or ONNX from raw columns to predictions."""
    path = await run_in_threadpool(backend.queue.model_file, id)
    if format == "npz":
        return Download(path, filename=f"{id}.npz", media_type=Download.media_type)
    headers = {"Content-Disposition": f'attachment; filename="{id}.onnx"'}
    with backend.queue.reading_model(id):
        content = await backend.offloader.call(onnx_of, path)
    return Response(content, headers=headers, media_type=Download.media_type)


@router.get("/{id}/report", response_model=Report)
async def get_report(id: str, backend: TheBackend) -> Response:
    """How good the model is on the test rows, where it errs, and which columns matter."""
    return Response(await backend.reports.as_json(id), media_type="application/json")


@router.post(
    "/{id}/predict",
    response_model=Predictions | ManyClassPredictions,
    openapi_extra={"requestBody": {"required": True, "content": ROWS}},
)
async def predict(id: str, request: Request, backend: TheBackend) -> Response:
    """Predictions in the dataset's own labels, with their probabilities."""
    advice = "Send fewer rows at a time, or a whole file to /v1/scorings."
    pieces = bounded_body(request, backend.settings.max_predict_bytes, advice)
    content = b"".join([piece async for piece in pieces])
    run = run_in_threadpool if len(content) <= MAX_INLINE_BYTES else backend.offloader.call
    try:
        model_file = backend.queue.model_file(id, verify=False)  # loading it does that
    except InputError:
        await run(check_request, content)  # as on every route, a bad body is named first
        raise
    with backend.queue.reading_model(id):
        answer = await run(answer_request, content, model_file)
    return Response(answer, media_type="application/json")
