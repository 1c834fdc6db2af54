"""Routes for a scoring's drift, and for comparing two jobs."""

from fastapi import Response
from starlette.concurrency import run_in_threadpool

from promise.contract.errors import PromiseError
from promise.contract.monitoring import Comparison, Drift
from service.api.routing import TheBackend, new_router
from service.jobs.comparisons import comparable_files, make_comparison

router = new_router("/v1", "models")


@router.get("/scorings/{id}/drift", response_model=Drift)
def get_drift(id: str, backend: TheBackend) -> Response:
    """How each column of a scoring's rows differs from the model's training rows."""
    content = backend.scorings.drift(backend.scorings.get(id))
    return Response(content, media_type="application/json")


@router.get("/jobs/{id}/comparison/{other}", response_model=Comparison)
async def compare_jobs(id: str, other: str, backend: TheBackend) -> Response:
    """The scores of `other` (B) less those of this job (A), paired on their test rows."""
    files = await run_in_threadpool(comparable_files, backend.queue, id, other)
    try:
        content = await backend.slow_offloader.call(make_comparison, *files)
    except PromiseError:  # A job or the dataset may have been deleted in the meantime.
        await run_in_threadpool(comparable_files, backend.queue, id, other)
        raise
    return Response(content, media_type="application/json")
