"""Routes that use a job's trained model."""

from pathlib import Path
from typing import Annotated, Literal

from fastapi import Query, Request, Response
from starlette.concurrency import run_in_threadpool

from promise.contract.errors import InputError
from promise.contract.reports import MOST_SEGMENT_COLUMNS, Report
from promise.contract.scorings import PredictRequest
from service.api.predicting import MAX_INLINE_BYTES, answer_small, described, read_body
from service.api.routing import Download, TheBackend, new_router
from service.backend import Backend
from service.jobs.exports import onnx_of
from service.predictions.answer import answer_from_file, check_request

router = new_router("/v1/jobs", "models")
SegmentBy = Annotated[
    tuple[str, ...],
    Query(max_length=MOST_SEGMENT_COLUMNS, description="Inputs to give segments for"),
]


@router.get("/{id}/model", response_class=Download, status_code=200)
async def download_model(
    id: str, backend: TheBackend, format: Literal["npz", "onnx"] = "npz"
) -> Response:
    """The file that `promise.load_model` reads, or ONNX from raw columns to predictions."""
    path = await run_in_threadpool(backend.queue.model_file, id)
    if format == "npz":
        with backend.queue.reading_model(id):
            found = await run_in_threadpool(path.stat)
        kind = Download.media_type
        return Download(path, filename=f"{id}.npz", media_type=kind, stat_result=found)
    headers = {"Content-Disposition": f'attachment; filename="{id}.onnx"'}
    with backend.queue.reading_model(id):
        content = await backend.slow_offloader.call(onnx_of, path)
    return Response(content, headers=headers, media_type=Download.media_type)


@router.get("/{id}/report", response_model=Report)
async def get_report(id: str, backend: TheBackend, by: SegmentBy = ()) -> Response:
    """How good the model is on the test rows, where it errs, and which columns matter."""
    return Response(await backend.reports.as_json(id, tuple(by)), media_type="application/json")


@router.post("/{id}/predict", **described(PredictRequest.model_json_schema()))
async def predict(id: str, request: Request) -> Response:
    """Predictions in the dataset's own labels, with their probabilities."""
    backend: Backend = request.app.state.backend  # as a dependency, it would cost a row's time
    advice = "Send fewer rows at a time, or a whole file to /v1/scorings."
    content = await read_body(request, backend.settings.max_predict_bytes, advice)

    def model_file() -> Path:
        # A finished model is served for as long as its file exists, whatever the database says.
        if (finished := backend.home.model(id)) in backend.models:
            return finished
        return backend.queue.model_file(id, verify=False)  # loading it does that

    with backend.queue.reading_model(id):
        if len(content) <= MAX_INLINE_BYTES:
            reply = await answer_small(content, lambda: backend.models.get(model_file()))
        else:
            try:
                path = model_file()
            except InputError:  # As on every route, a bad body is named first.
                await backend.offloader.call(check_request, content)
                raise
            reply = await backend.offloader.call(answer_from_file, content, path)
    return Response(reply, media_type="application/json")
