"""Routes under /v1/jobs. Those that clients poll are one quick read, so they use no thread."""

import asyncio
import csv
import io
import time
from collections.abc import Iterator
from typing import Annotated

from fastapi import Header, Query
from fastapi.responses import StreamingResponse
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from promise.contract.fields import Request
from promise.contract.job_queries import JobFilter, Resumption
from promise.contract.jobs import JobSpec
from promise.contract.records import Job, JobPage, Point, PointPage
from service.api.routing import Paging, TheBackend, new_router
from service.processes.queue_runner import CANCEL_GRACE_SECONDS
from service.storage.database import Database
from service.storage.job_search import search_jobs

router = new_router("/v1/jobs", "jobs")


class JobQuery(Paging, JobFilter):
    pass


class PointRange(Request):
    after: int = Field(0, ge=0, le=2**53, description="The `next` of the previous reply")
    limit: int = Field(1000, ge=1, le=10_000)


class CsvResponse(StreamingResponse):
    media_type = "text/csv"


@router.post("", status_code=202)
def submit_job(
    spec: JobSpec,
    backend: TheBackend,
    idempotency_key: Annotated[str | None, Header(min_length=1, max_length=255)] = None,
) -> Job:
    """Queue a job. It waits for a dataset that is still importing."""
    return backend.queue.submit(spec, idempotency_key)


@router.get("")
def list_jobs(query: Annotated[JobQuery, Query()], backend: TheBackend) -> JobPage:
    """Newest first, unless you sort them."""
    rows, cursor = search_jobs(backend.database, query, query.cursor, query.limit)
    places = backend.queue.places()
    return JobPage(jobs=[backend.queue.explained(row, places) for row in rows], next=cursor)


@router.get("/{id}")
async def get_job(id: str, backend: TheBackend) -> Job:
    return backend.queue.get(id)


@router.delete("/{id}", status_code=204)
def delete_job(id: str, backend: TheBackend) -> None:
    """Remove a job that has ended, with its points, checkpoints and model."""
    backend.queue.delete(id)


@router.get("/{id}/metrics")
async def get_points(
    id: str, wanted: Annotated[PointRange, Query()], backend: TheBackend
) -> PointPage:
    points = backend.database.points(backend.queue.get(id).id, wanted.after, wanted.limit)
    return PointPage(points=points, next=points[-1].seq if points else wanted.after)


@router.get("/{id}/metrics.csv", response_class=CsvResponse)
def download_points(id: str, backend: TheBackend) -> CsvResponse:
    job = backend.queue.get(id)
    headers = {"Content-Disposition": f'attachment; filename="{job.id}-metrics.csv"'}
    return CsvResponse(_csv_blocks(backend.database, job.id), headers=headers)


@router.post("/{id}/cancel")
async def cancel_job(id: str, backend: TheBackend) -> Job:
    """Answers once the job has stopped. A job that has already ended stays as it is."""
    await run_in_threadpool(backend.queue.cancel, id)
    deadline = time.monotonic() + CANCEL_GRACE_SECONDS + 1.5
    while (job := backend.queue.get(id)).cancel_requested and time.monotonic() < deadline:
        await asyncio.sleep(0.025)
    return job


@router.post("/{id}/resume")
def resume_job(id: str, backend: TheBackend, body: Resumption | None = None) -> Job:
    """Continue a cancelled or failed job from its checkpoint, or extend a finished one."""
    return backend.queue.resume(id, body.epochs if body else None)


def _csv_blocks(database: Database, job_id: str) -> Iterator[str]:
    yield ",".join(Point.model_fields) + "\r\n"
    after = 0
    while points := database.points(job_id, after, limit=1000):
        block = io.StringIO()
        csv.writer(block).writerows(point.model_dump().values() for point in points)
        yield block.getvalue()
        after = points[-1].seq
