"""Routes under /v1/scorings."""

from typing import Annotated

from fastapi import Query, Request
from starlette.concurrency import run_in_threadpool

from promise.contract.records import Scoring, ScoringPage
from promise.contract.scorings import ScoringId, ScoringOptions, ScoringSpec
from service.api.routing import Download, Paging, TheBackend, new_router
from service.api.uploads import FILE_BODY, FileName, receive_file

MEDIA_TYPES = {"csv": "text/csv", "parquet": "application/vnd.apache.parquet"}

router = new_router("/v1/scorings", "scorings")


class ScoringUpload(ScoringOptions):
    filename: FileName = None


@router.post("", status_code=202)
def submit_scoring(spec: ScoringSpec, backend: TheBackend) -> Scoring:
    """Predict for every row of a source under a data root, in the background."""
    return backend.scorings.submit(spec)


@router.put("/{id}", status_code=202, openapi_extra=FILE_BODY)
async def upload_scoring(
    id: ScoringId,
    options: Annotated[ScoringUpload, Query()],
    request: Request,
    backend: TheBackend,
) -> Scoring:
    """Predict for every row of the file that is this request's body. You choose the id."""
    scoring = await run_in_threadpool(backend.scorings.admit, id, options, None)
    scoring.filename = options.filename
    with backend.scorings.filling(scoring) as folder:
        await receive_file(request, folder.upload, backend)
    return await run_in_threadpool(backend.scorings.enqueue, scoring)


@router.get("")
def list_scorings(paging: Annotated[Paging, Query()], backend: TheBackend) -> ScoringPage:
    """Newest first."""
    rows, cursor = backend.database.scorings.page(paging.cursor, paging.limit)
    return ScoringPage(scorings=[backend.scorings.explained(row) for row in rows], next=cursor)


@router.get("/{id}")
async def get_scoring(id: str, backend: TheBackend) -> Scoring:
    return backend.scorings.get(id)


@router.delete("/{id}", status_code=204)
def delete_scoring(id: str, backend: TheBackend) -> None:
    """Stop it if it has not ended, and remove its file."""
    backend.scorings.delete(id)


@router.get("/{id}/file", response_class=Download, status_code=200)
def download_scoring(id: str, backend: TheBackend) -> Download:
    """The predictions, one row for each of the source's and in its order."""
    scoring = backend.scorings.get(id)
    return Download(
        backend.scorings.result(scoring),
        filename=scoring.download_name,
        media_type=MEDIA_TYPES[scoring.format],
    )
