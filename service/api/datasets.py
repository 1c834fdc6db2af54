"""Routes under /v1/datasets."""

from typing import Annotated

from fastapi import Query, Request
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from promise.contract.columns import ColumnPage
from promise.contract.datasets import DatasetSpec, ImportOptions
from promise.contract.errors import InputError
from promise.contract.fields import DatasetName
from promise.contract.records import Dataset, DatasetPage
from service.api.routing import Paging, TheBackend, new_router
from service.api.uploads import FILE_BODY, FileName, receive_file
from service.storage.tables import DatasetRow
from workers.redaction import redact
from workers.store.profile import column_page

router = new_router("/v1/datasets", "datasets")


class ColumnPaging(Paging):
    limit: int = Field(1000, ge=1, le=1000)


class DatasetUpload(ImportOptions):
    filename: FileName = None


def _with_origin(dataset: DatasetRow, spec: DatasetSpec, source: str | None) -> DatasetRow:
    """What is needed to import it again, less any credentials."""
    options = spec.model_dump(mode="json", exclude_defaults=True, exclude={"name", "source"})
    if spec.test_source:
        options["test_source"] = redact(spec.test_source)
    return dataset.model_copy(update={"source": source and redact(source), "options": options})


@router.post("", status_code=202)
def import_dataset(spec: DatasetSpec, backend: TheBackend) -> Dataset:
    """Import a source under a data root, or simulate events, in the background."""
    dataset = backend.catalog.admit(spec)
    return backend.catalog.start_import(_with_origin(dataset, spec, spec.source))


@router.put("/{name}", status_code=202, openapi_extra=FILE_BODY)
async def upload_dataset(
    name: DatasetName,
    options: Annotated[DatasetUpload, Query()],
    request: Request,
    backend: TheBackend,
) -> Dataset:
    """Import the file that is this request's body."""
    given = options.model_dump(exclude_defaults=True, exclude={"filename"})
    spec = DatasetSpec(name=name, source=name, **given)
    dataset = await run_in_threadpool(backend.catalog.admit, spec, uploaded=True)
    dataset = _with_origin(dataset, spec, options.filename)
    path = backend.home.uploads / dataset.id
    try:
        await receive_file(request, path, backend)
        return await run_in_threadpool(backend.catalog.start_import, dataset)
    except Exception:
        path.unlink(missing_ok=True)
        raise


@router.get("")
def list_datasets(paging: Annotated[Paging, Query()], backend: TheBackend) -> DatasetPage:
    """Newest first."""
    rows, cursor = backend.database.datasets.page(paging.cursor, paging.limit)
    return DatasetPage(datasets=list(rows), next=cursor)


@router.get("/{name}")
async def get_dataset(name: str, backend: TheBackend) -> Dataset:
    return backend.catalog.get(name)


@router.get("/{name}/columns")
async def list_columns(
    name: str, paging: Annotated[ColumnPaging, Query()], backend: TheBackend
) -> ColumnPage:
    """What each column of the source was taken for, in the source's order."""
    dataset = backend.catalog.get(name)
    if dataset.status != "ready":
        message = f"The dataset {name!r} has no columns to show: its status is {dataset.status}."
        raise InputError(message, code="dataset_not_ready")
    url, start = backend.home.store(dataset.id), int(paging.cursor or 0)
    return await backend.offloader.call(column_page, url, start, paging.limit)


@router.delete("/{name}", status_code=204)
async def delete_dataset(name: str, backend: TheBackend) -> None:
    """Also stops its import. Refused while a queued or running job uses it."""
    await backend.reports.make_while_possible(name)
    await run_in_threadpool(backend.catalog.delete, name)
